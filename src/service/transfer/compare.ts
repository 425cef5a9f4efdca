// What the listings leave open about a copy, found out by as little I/O as will show it.
import { createHash } from 'node:crypto';
import { MIB } from '../../core/options.js';
import { digestOf, multipartMd5, parseChecksum } from '../../stream/digest.js';
import { applyModifiers } from '../../stream/modify.js';
import { partSizeFor } from '../../stream/part-size.js';
import { type Found, found } from '../store/found.js';
import type { Store } from '../store/store.js';
import { compareListings, compareWithUpload, haveMd5s, keepsTimes, stampOf } from './changes.js';
import { type Opened, open, withOpened } from './file/open.js';
import type { Rules } from './rules.js';
import type { Item } from './steps.js';

/** A local file up to this size is hashed sooner than a request is made about it. */
const CHEAP_TO_HASH = MIB;

/** A source file and its copy, each with its store. */
export interface Compared {
  item: Item;
  source: Store;
  copy: Found;
  dest: Store;
}

export async function hasChanged(files: Compared, rules: Rules): Promise<boolean> {
  const verdict = compareListings(files.item, files.copy, rules);
  if (verdict === 'changed') return true;
  if (verdict === 'unsure') {
    const byContent = rules.compare === 'content' || keepsTimes(rules.dest);
    if (await (byContent ? contentDiffers : uploadDiffers)(files, rules)) return true;
  }
  return !(await fitsChecksum(files, rules));
}

/** For a copy that has only the time of its upload. An MD5 that differs proves nothing, as it may be no MD5. */
async function uploadDiffers(files: Compared, rules: Rules): Promise<boolean> {
  const { item, dest } = files;
  const matchesDigest = digestCheck(files, rules);
  const isCheap = matchesDigest && (item.object.size ?? Infinity) <= CHEAP_TO_HASH;
  if (isCheap && (await matchesDigest())) return false;

  const described = rules.dest.stamps && !files.copy.stamp ? await dest.existing(files.copy.at) : undefined;
  const copy = described ? found(files.copy.at, described) : files.copy;
  if (copy.stamp === stampOf(item)) return false;
  if (matchesDigest && !isCheap && (await matchesDigest())) return false;
  // The new copy will have a stamp, or be later than the change, so that none of these is sent twice.
  if (copy.stamp !== undefined || (matchesDigest && copy.likelyMd5 && (item.changed ?? rules.dest.stamps))) return true;
  if (haveMd5s(item, copy, rules)) return rules.dest.stamps || contentDiffers(files, rules);
  const verdict = compareWithUpload(item, copy, rules);
  return verdict === 'unsure' ? contentDiffers(files, rules) : verdict === 'changed';
}

/** Checks a local source against the digest in its copy's listing, if that has one which we can work out. */
function digestCheck(files: Compared, rules: Rules): (() => Promise<boolean>) | undefined {
  const { likelyMd5, object } = files.copy;
  if (!rules.source.local || rules.needsBytes) return undefined;
  if (likelyMd5)
    return () => readSource(files, rules, async ({ body }) => likelyMd5 === (await digestOf(body, createHash('md5'))));
  const { size = 0, version } = object;
  const partSize = rules.dest.parts && partSizeFor(rules.dest.parts, size, files.dest.options.partSize);
  if (!partSize || !version?.endsWith(`-${Math.ceil(size / partSize)}`)) return undefined;
  return () => readSource(files, rules, async ({ body }) => version === (await multipartMd5(body, partSize)));
}

async function contentDiffers(files: Compared, rules: Rules): Promise<boolean> {
  const { item, copy, dest } = files;
  const hasOneMd5 = item.likelyMd5 !== undefined && copy.likelyMd5 === undefined && !rules.needsBytes;
  if (hasOneMd5 && item.likelyMd5 === (await dest.digest(copy.at, 'md5'))) return false;
  const [md5, sha256] = [createHash('md5'), createHash('sha256')];
  await readSource(files, rules, async ({ body, found: { object } }) => {
    for await (const chunk of applyModifiers(body, object, rules.modifiers))
      for (const hash of [md5, sha256]) hash.update(chunk);
  });
  if (md5.digest('hex') === copy.likelyMd5) return false;
  return sha256.digest('hex') !== (await dest.digest(copy.at, 'sha256'));
}

/** Whether the copy has the checksum that was given for its bytes, if there is one. */
async function fitsChecksum({ copy, dest }: Compared, { checksums, modifiers }: Rules): Promise<boolean> {
  const checksum = checksums.dest ?? (modifiers.length === 0 ? checksums.source : undefined);
  const expected = checksum === undefined ? undefined : parseChecksum(checksum);
  if (!expected || copy.object.type !== 'file') return true;
  return expected.digest === (await dest.digest(copy.at, expected.algorithm));
}

async function readSource<T>(
  { item, source }: Compared,
  rules: Rules,
  use: (opened: Opened) => Promise<T>,
): Promise<T> {
  const result = await withOpened(open(item, source, rules), use);
  // A scan offers a body only once, and so does an open read.
  item.reader = undefined;
  if (!item.isBuffered) item.body = undefined;
  return result;
}
