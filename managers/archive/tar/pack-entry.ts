import type { Body } from '../../../src/core/object.js';
import { withoutLast } from '../bodies.js';
import type { Addition } from '../format.js';
import { type Packed, pack } from '../pack.js';
import { BLOCK } from './header.js';

export const END_MARKER = 2 * BLOCK;
export const LATEST_SECOND = 0o77777777777;

/** An entry that owes nothing to an old one. */
export interface NewEntry extends Pick<Addition<never>, 'type' | 'mode' | 'modified' | 'linkTarget' | 'content'> {
  name: string;
  size: number;
}

/** Whether archiver and a ustar header keep this name as it is. */
export function isSimpleName(name: string): boolean {
  return /^(?!\w+:|\.\.\/|\/)[ -[\]-~]{1,99}$/.test(name) && !name.includes('//');
}

export const secondsOf = (time: Date): number => Math.floor(time.getTime() / 1000);

/** Packs entries with archiver. They overrule what a global header says of `globalKeys`. */
export async function* packEntries(entries: readonly NewEntry[], globalKeys: ReadonlySet<string>): Body {
  if (entries.length === 0) return;
  const { TarArchive } = await import('archiver');
  const inputs = entries.map((entry) => inputOf(entry, globalKeys));
  yield* withoutLast(pack(new TarArchive(), inputs), END_MARKER);
}

/** Puts into pax records whatever archiver would rewrite or clamp. */
function inputOf(entry: NewEntry, globalKeys: ReadonlySet<string>): Packed {
  const { name, type, mode, modified, linkTarget, content, size } = entry;
  const mtime = secondsOf(modified);
  const isSimple = isSimpleName(name);
  const isInRange = mtime >= 0 && mtime <= LATEST_SECOND;
  const path = type === 'directory' ? `${name}/` : name;
  const values = { path, linkpath: linkTarget ?? '', size, mtime, uid: 0, gid: 0, uname: '', gname: '' };
  const records = Object.entries(values).filter(
    ([key]) => globalKeys.has(key) || (key === 'path' && !isSimple) || (key === 'mtime' && !isInRange),
  );
  const data = {
    name: isSimple ? name : 'PaxEntry',
    type,
    // As a number, 0 would be taken for no mode at all.
    mode: mode === 0 ? '0' : mode,
    date: isInRange ? modified : new Date(0),
    linkname: linkTarget,
    pax: records.length > 0 ? Object.fromEntries(records) : undefined,
    // Without these, archiver collects a stream in memory.
    stats: Buffer.isBuffer(content) ? false : { size },
  };
  return { content, data };
}
