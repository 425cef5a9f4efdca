import { StorageError } from '../../core/errors.js';
import type { Capabilities } from '../../core/manager.js';
import type { Attributes, Modifier, TransformFactory } from '../../core/object.js';
import type { SyncOptions } from '../../core/options.js';
import { supported } from '../store/attributes.js';
import type { AnyOptions } from '../store/layers.js';
import { holdsLinks } from '../store/put.js';
import type { Store } from '../store/store.js';

/** What happens to the bytes of each file. */
export interface ContentRules {
  modifiers: readonly (Modifier | TransformFactory)[];
  /** Of the bytes read, and of the bytes written. */
  checksums: { source?: string; dest?: string };
  /** Whether the bytes must pass through us, as they are checked, cut or changed. */
  needsBytes: boolean;
  isTree: boolean;
  /** The source is to be deleted, so the copy must be all of it, and must outlast a power cut. */
  isMove: boolean;
  /** The one file is edited in place. */
  isSameFile?: boolean;
  /** A later sync is to find the source's version on the copy. */
  stamps?: boolean;
}

/** A transfer's options and what its stores can do, settled once. Plain data. */
export interface Rules extends ContentRules {
  overwrite: NonNullable<SyncOptions['overwrite']>;
  compare: NonNullable<SyncOptions['compare']>;
  deletes: boolean;
  /** For links that could lead out of the destination. Absent if the source is trusted, or no link is made. */
  unsafeLinks: SyncOptions['unsafeLinks'];
  /** What the user sets on every file, in place of the source's own. */
  forced: Attributes;
  source: Capabilities;
  dest: Capabilities & {
    holdsLinks: boolean;
    /** It can change a mode or time without a new copy. */
    updates: boolean;
    /** It can put a directory in the place of a file, or the reverse, with the new content ready before the old goes. */
    swaps: boolean;
  };
}

export function rulesFor(
  content: ContentRules,
  source: Store,
  dest: Store,
  { overwrite, deletes }: Pick<Rules, 'overwrite' | 'deletes'>,
): Rules {
  const { manager, capabilities, options } = dest;
  return {
    ...content,
    // Given objects come from a queue's producer, which may be syncing.
    stamps: capabilities.stamps && (overwrite === 'changed' || options.objects !== undefined),
    overwrite,
    deletes,
    unsafeLinks: source.capabilities.untrusted && manager.symlink ? (options.unsafeLinks ?? 'fail') : undefined,
    compare: options.compare ?? 'time',
    forced: forcedBy(dest),
    source: source.capabilities,
    dest: {
      ...capabilities,
      holdsLinks: holdsLinks(dest),
      updates: manager.setAttributes !== undefined,
      swaps: (manager.move ?? manager.startBatch) !== undefined,
    },
  };
}

export function forcedBy(dest: Store): Attributes {
  const { mode, modified } = dest.options;
  return supported(dest.capabilities, { mode, modified });
}

/** Refuses the first of the options `names` that any layer sets. */
export function refuseFor(
  what: string,
  names: readonly (keyof AnyOptions)[],
  ...layers: (AnyOptions | undefined)[]
): void {
  const option = names.find((name) => layers.some((layer) => layer?.[name] !== undefined && layer[name] !== false));
  if (option) throw new StorageError('INVALID_ARGUMENT', `option "${option}" is not for ${what}`, { option });
}
