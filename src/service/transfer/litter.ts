// Our own temporary files, as a transfer meets them in its listings.
import type { Location } from '../../core/location.js';
import type { Sequence } from '../../core/sequences.js';
import { isAbandoned, isTemporaryName } from '../../core/staging-name.js';
import { collect } from '../../stream/body.js';
import type { Found } from '../store/found.js';
import type { Store } from '../store/store.js';

const DAY = 24 * 3600 * 1000;
const TEMPORARY = /(?<=^|\/)\.afs-[^/]*/g;
/** How the record of a partial download starts; see docs/stores/file.md. */
const RECORD_START = '{"format":"afs-partial"';

/** A source's listing without our temporary files. A partial download is among it, but cannot be copied. */
export async function* withoutLitter(store: Store, listing: Sequence<Found>): AsyncIterable<Found> {
  for await (const each of listing) {
    const { path } = each.object;
    if (isLitter(path)) continue;
    const partial = store.manager.stage && /^(.+\.partial)(\.afs)?$/s.exec(each.object.name)?.[1];
    if (partial && (await isRecord(store, each.at.parent.child(`${partial}.afs`))))
      each.unreadable = 'it is an unfinished download';
    yield each;
  }
}

/** Whether an object at the destination is, or is in, a temporary file that another transfer may still need. */
export function mayBeInUse({ object, changed }: Found): boolean {
  if (!isLitter(object.path) || object.path.match(TEMPORARY)?.some(isAbandoned)) return false;
  return !(Date.now() - (changed ?? Number(object.modified)) > DAY);
}

function isLitter(path: string): boolean {
  return path.includes('.afs-') && (path.match(TEMPORARY)?.some(isTemporaryName) ?? false);
}

async function isRecord(store: Store, at: Location): Promise<boolean> {
  try {
    if ((await store.stat(at)).version === undefined) return false;
    const reader = await store.open(at, { size: RECORD_START.length });
    return RECORD_START === String(await collect(reader.body()).finally(() => reader.close()));
  } catch {
    return false;
  }
}
