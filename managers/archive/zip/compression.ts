// Chooses how an entry is compressed. A reproducible zip goes by names and sizes alone, as its bytes must never change.
import { constants, deflateRawSync, type ZlibOptions } from 'node:zlib';
import { KIB } from '../../../src/core/options.js';
import type { WriterSettings } from '../format.js';
import { aesSettings } from './aes.js';
import { isMimetype, type NewEntry } from './label.js';
import { METHOD } from './records.js';

export const DEFAULT_LEVEL = 6;
/** Deflate gains next to nothing on less. */
const SMALLEST_DEFLATED = 64;
const NESTED = /\.(zip|jar|war|ear)$/i;
const COMPRESSED = /\.(zip|[jwe]ar|t?gz|bz2|xz|zst|lz4|7z|rar|jpe?g|png|gif|webp|mp[34]|mkv|webm|ogg|woff2)$/i;
const SAMPLE = 64 * KIB;

/** Whether content in memory is stored without a try to compress it. */
export function storesHeld(entry: NewEntry, size: number, { level }: WriterSettings): boolean {
  return (
    level === 0 || size < SMALLEST_DEFLATED || wasStored(entry) || isMimetype(entry) || COMPRESSED.test(entry.path)
  );
}

/** Whether content that streams is stored, for which it must be measured first. Java needs that of a jar in a jar. */
export function storesStreamed(entry: NewEntry, { level }: WriterSettings): boolean {
  return level === 0 || isMimetype(entry) || (wasStored(entry) && NESTED.test(entry.path));
}

/** How to deflate content that streams, and starts with `head`. Deflate itself stores the blocks that gain nothing. */
export function deflationOf({ path }: NewEntry, head: Buffer, settings: WriterSettings): ZlibOptions {
  const { level = DEFAULT_LEVEL, reproducible } = settings;
  if (COMPRESSED.test(path)) return { level: 0 };
  // A search for runs alone takes half the time, and still shrinks what may follow.
  return reproducible || compresses(head) ? { level } : { level, strategy: constants.Z_RLE };
}

function compresses(head: Buffer): boolean {
  const sample = Buffer.concat([head.subarray(0, SAMPLE), head.subarray(-SAMPLE)]);
  return deflateRawSync(sample, { level: 1 }).length < sample.length;
}

function wasStored({ former, replaces = former }: NewEntry): boolean {
  if (!replaces || replaces.size < SMALLEST_DEFLATED) return false;
  return (aesSettings(replaces.record) ?? replaces).method === METHOD.stored;
}
