import type { Body } from '../../../core/object.js';
import { checksumVerifiers, verified } from '../../../stream/digest.js';
import type { Reader } from '../../../stream/reader.js';
import type { WritePlan } from '../../../stream/writer.js';
import { requestOf } from '../../read/read.js';
import { type Found, found } from '../../store/found.js';
import type { Restart } from '../../store/restart.js';
import type { Store } from '../../store/store.js';
import type { ContentRules } from '../rules.js';
import type { Item } from '../steps.js';

/** An open source file. */
export interface Opened {
  /** The version that is being read. */
  found: Found;
  length: number | undefined;
  body: Body;
  /** Where `body` is just what this gives, so that ranges may be taken from it instead. */
  reader?: Reader;
  close?(): void;
  /** Once the body has ended: whether the file has become longer than what was read. */
  hasGrown?(): boolean;
}

/** Whether the file is read from its start to its end, with no checksum to meet. */
export function isPlainRead({ options }: Store, rules: ContentRules): boolean {
  return (options.start ?? options.size ?? rules.checksums.source) === undefined;
}

export async function open(
  item: Item,
  source: Store,
  rules: ContentRules,
  restart?: Partial<Restart>,
): Promise<Opened> {
  const { at, object, body } = item;
  const checksum = rules.checksums.source;
  if (body) return { found: item, length: object.size, body: verified(body(), checksumVerifiers(checksum, at)) };
  const request = { ...requestOf(source.options, at, object.path), checksum, oneStream: restart?.oneStream };
  const reader = (!restart?.again && item.reader) || (await source.open(at, request));
  const current = found(at, reader.entry, object.path);
  // A listing may tell the time more exactly than a reply's header, and the next sync compares listings.
  if (object.modified && object.version !== undefined && object.version === current.object.version) {
    current.object.modified = object.modified;
  }
  return { found: current, length: reader.length, body: reader.body(), reader, close: () => reader.close() };
}

/** Reads spans of what `reader` gives again, if that costs no more than a look into the page cache. */
export function rereader(source: Store, { at }: Item, reader: Reader | undefined): WritePlan['reread'] {
  const { version } = reader?.entry ?? {};
  const isMetered = source.settings.throttles.read.length > 0;
  if (!reader?.seekable || version === undefined || !source.capabilities.local || at.container || isMetered)
    return undefined;
  return async function* (offset, size) {
    const again = await source.open(at, { start: reader.span.start + offset, size, version });
    try {
      yield* again.body();
    } finally {
      again.close();
    }
  };
}

export async function withOpened<T>(
  opening: Opened | Promise<Opened>,
  use: (opened: Opened) => Promise<T>,
): Promise<T> {
  const opened = await opening;
  try {
    return await use(opened);
  } finally {
    opened.close?.();
  }
}
