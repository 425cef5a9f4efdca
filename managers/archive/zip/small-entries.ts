// A short cut for a scan. Setting zlib up costs more than inflating a small entry, so neighbours share one call.
import { gunzipSync } from 'node:zlib';
import { KIB } from '../../../src/core/options.js';
import { crc32 } from '../../common/crc32.js';
import type { Cursor } from '../cursor.js';
import { headerEnd, locateData } from './content.js';
import type { ZipMember } from './member.js';
import { FLAG, METHOD } from './records.js';

const MOST_BYTES = 256 * KIB;
const MOST_ENTRIES = 256;
const GZIP_HEADER = Buffer.from('1f8b0800000000000003', 'hex');

/** Decodes runs of small entries whose bytes have arrived. All else, and all damage, is left to `contentOf`. */
export class SmallEntries {
  readonly #members: readonly ZipMember[];
  #decoded = new Map<ZipMember, Buffer>();
  /** The index after the latest run. */
  #end = 0;
  #previous = Number.NEGATIVE_INFINITY;

  constructor(members: readonly ZipMember[]) {
    this.#members = members;
  }

  /** The checked content of `member`, which is at `index` in the list, if it can be had at once. */
  take(member: ZipMember, index: number, cursor: Cursor): Buffer | undefined {
    // Where entries are passed over, most of a run would be wasted.
    if (index >= this.#end && index - this.#previous <= 2) this.#decodeFrom(index, cursor);
    this.#previous = index;
    const content = this.#decoded.get(member);
    return content?.length === member.size && crc32(content) === member.crc ? content : undefined;
  }

  #decodeFrom(index: number, cursor: Cursor): void {
    this.#decoded = new Map();
    this.#end = index;
    const deflated: ZipMember[] = [];
    const gzip: Buffer[] = [];
    let total = 0;
    try {
      for (const member of this.#members.slice(index, index + MOST_ENTRIES)) {
        const data = total + member.size <= MOST_BYTES ? plainData(member, cursor) : undefined;
        if (!data) break;
        this.#end++;
        if (member.method === METHOD.stored || data.length === 0) {
          this.#decoded.set(member, data);
          continue;
        }
        total += member.size;
        deflated.push(member);
        gzip.push(GZIP_HEADER, data, gzipTrailer(member));
      }
      if (total === 0) return;
      // zlib's own buffer lasts until a full collection, so it is left at its small default.
      let rest = gunzipSync(Buffer.concat(gzip), { maxOutputLength: total });
      for (const member of deflated) {
        this.#decoded.set(member, rest.subarray(0, member.size));
        rest = rest.subarray(member.size);
      }
    } catch {
      // Each entry is then read on its own, which tells the damaged one from the others.
    }
  }
}

function plainData(member: ZipMember, cursor: Cursor): Buffer | undefined {
  const { method, flags, offset, compressedSize } = member;
  const isPlain = (method === METHOD.stored || method === METHOD.deflated) && !(flags & FLAG.encrypted);
  const header = isPlain && compressedSize <= MOST_BYTES && cursor.atHand(offset, headerEnd(member));
  if (!header) return undefined;
  const start = locateData(member, header);
  return cursor.atHand(start, start + compressedSize);
}

function gzipTrailer({ crc, size }: ZipMember): Buffer {
  const trailer = Buffer.allocUnsafe(8);
  trailer.writeUInt32LE(size, trailer.writeUInt32LE(crc));
  return trailer;
}
