import type { RemoteEntry } from './remote.js';

const SECOND = 1000;
/** How far ahead of the server's clock a write that asked for nothing may be dated. */
const MOST_LEAD = 60 * SECOND;

/**
 * A version is a size and a time in whole seconds, so quick writes would repeat one. This gives the time that `staged`
 * needs to differ from `old` and the versions before it, if its own will not do. `isDated` means that the user chose it.
 */
export function distinctTime(
  staged: RemoteEntry,
  old: RemoteEntry | undefined,
  { isConditional, isDated }: { isConditional: boolean; isDated: boolean },
): Date | undefined {
  if (old?.type !== 'file' || !old.modified || !staged.modified) return undefined;
  const next = new Date(old.modified.getTime() + SECOND);
  const lead = next.getTime() - staged.modified.getTime();
  if (isDated) return isConditional && staged.version === old.version ? next : undefined;
  const mayRepeat = isConditional || (staged.size === old.size && lead <= MOST_LEAD);
  return mayRepeat && lead > 0 ? next : undefined;
}
