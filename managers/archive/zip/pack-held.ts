// A fast path round archiver, whose streams cost several times as much as compressing a small file.
import { promisify } from 'node:util';
import { deflateRaw, deflateRawSync } from 'node:zlib';
import { KIB } from '../../../src/core/options.js';
import { crc32 } from '../../common/crc32.js';
import type { WriterSettings } from '../format.js';
import { DEFAULT_LEVEL, storesHeld } from './compression.js';
import type { Measures, NewEntry } from './label.js';
import { FLAG, LENGTH, METHOD, SIGNATURE } from './records.js';
import { encodeDosTime } from './times.js';

/** An entry as archiver would make it. */
export interface HeldEntry {
  /** The fixed part of its local header, without its measures. */
  header: Buffer;
  data: Buffer;
  measures: Measures;
  isStored: boolean;
}

/** Up to this size, the trip to one of zlib's threads costs more than the work. */
const SMALL = 16 * KIB;
const VERSIONS = { stored: 10, deflated: 20 };
const deflateOnThread = promisify(deflateRaw);

/** Packs an entry whose content is in memory. */
export async function packHeld(entry: NewEntry, held: Buffer, settings: WriterSettings): Promise<HeldEntry> {
  const { level = DEFAULT_LEVEL, reproducible } = settings;
  const content = entry.type === 'symlink' ? Buffer.from(entry.linkTarget ?? '') : held;
  let data = content;
  if (entry.type === 'file' && !storesHeld(entry, content.length, settings)) {
    // With room for all of the result, zlib is called once.
    const options = { level, chunkSize: content.length + (content.length >> 10) + 64 };
    const deflated =
      content.length <= SMALL ? deflateRawSync(content, options) : await deflateOnThread(content, options);
    if (reproducible || deflated.length < content.length) data = deflated;
  }
  const isStored = data === content;
  const header = Buffer.allocUnsafe(LENGTH.local).fill(0);
  header.writeUInt32LE(SIGNATURE.local);
  header.writeUInt16LE(isStored ? VERSIONS.stored : VERSIONS.deflated, 4);
  header.writeUInt16LE(isStored ? 0 : FLAG.descriptor, 6);
  header.writeUInt16LE(isStored ? METHOD.stored : METHOD.deflated, 8);
  header.writeUInt32LE(encodeDosTime(entry.modified, reproducible), 10);
  const measures = { crc: crc32(content), size: content.length, compressedSize: data.length };
  return { header, data, measures, isStored };
}
