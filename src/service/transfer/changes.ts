import { createHash } from 'node:crypto';
import type { Location } from '../../core/location.js';
import type { Body } from '../../core/object.js';
import { digestOf, parseChecksum } from '../../stream/digest.js';
import { applyModifiers } from '../../stream/modify.js';
import type { Store } from '../store/store.js';
import { type CopyRules, open, withOpened } from './copy-file.js';
import type { Existing } from './inventory.js';
import type { Item } from './origin.js';

const SECOND = 1000;

/** A source, and what is at its destination. */
export interface Pair {
  item: Item;
  source: Store;
  existing: Existing;
  dest: Store;
  to: Location;
}

/** Whether a source differs from its copy, as far as the listings tell. `undefined` means that content must be read. */
export function looksChanged(pair: Pair, rules: CopyRules): boolean | undefined {
  const { item, source, existing, dest } = pair;
  const { object } = item;
  const isModified = rules.modifiers.length > 0;
  if (object.type !== existing.type) return true;
  if (object.type === 'symlink') return object.linkTarget !== existing.linkTarget;
  if (!isModified && object.size !== undefined && object.size !== existing.size) return true;
  const hasSameMd5 = !rules.needsBytes && item.likelyMd5 !== undefined && item.likelyMd5 === existing.likelyMd5;
  if (dest.options.compare === 'content') return hasSameMd5 ? false : undefined;

  const time = (dest.options.modified ?? object.modified)?.getTime();
  if (time === undefined || existing.time === undefined || (!isModified && object.size === undefined)) return true;
  if (dest.capabilities.attributes?.includes('modified')) {
    const precision = Math.max(precisionOf(source, time), precisionOf(dest, existing.time));
    // A millisecond can be lost on the way through a system call's floating-point seconds.
    return Math.abs(time - existing.time) >= Math.max(2, precision);
  }
  // The copy has the time of its upload, so the source must not be newer.
  if (time >= existing.time + precisionOf(dest, existing.time)) return true;
  // Within the same second, either may have come first. A digest settles that, where it costs no request.
  if (time < existing.time || existing.likelyMd5 === undefined || rules.needsBytes) return false;
  if (item.likelyMd5 !== undefined) return !hasSameMd5;
  return source.capabilities.local ? undefined : false;
}

/** Like `looksChanged`, reading what it must. */
export async function hasChanged(pair: Pair, rules: CopyRules): Promise<boolean> {
  const { item, existing } = pair;
  const verdict = looksChanged(pair, rules);
  if (verdict !== undefined) return verdict || !(await fitsChecksum(pair, rules));
  const [md5, sha256] = await withOpened(open(pair, rules), ({ body, object }) =>
    digestsOf(applyModifiers(body, object, rules.modifiers)),
  );
  // A scan offers a body only once.
  if (!item.isBuffered) item.body = undefined;
  if (md5 === existing.likelyMd5) return false;
  return pair.dest.options.compare !== 'content' || sha256 !== (await storedDigest(pair, 'sha256'));
}

/** A time shows its own precision better than its store can, as a disk may keep fractions or none. */
function precisionOf({ capabilities }: Store, time: number): number {
  return time % SECOND === 0 ? Math.max(SECOND, capabilities.timePrecision ?? 0) : 1;
}

/** Whether the copy has the checksum that was given for its bytes, if there is one. */
async function fitsChecksum(pair: Pair, { checksums, modifiers }: CopyRules): Promise<boolean> {
  const checksum = checksums.dest ?? (modifiers.length === 0 ? checksums.source : undefined);
  const expected = checksum === undefined ? undefined : parseChecksum(checksum);
  return (
    !expected || pair.existing.type !== 'file' || expected.digest === (await storedDigest(pair, expected.algorithm))
  );
}

async function storedDigest({ dest, to }: Pair, algorithm: string): Promise<string> {
  const reader = await dest.open(to, {});
  return digestOf(reader.body(), createHash(algorithm)).finally(() => reader.close());
}

async function digestsOf(body: Body): Promise<string[]> {
  const hashes = [createHash('md5'), createHash('sha256')];
  for await (const chunk of body) for (const hash of hashes) hash.update(chunk);
  return hashes.map((hash) => hash.digest('hex'));
}
