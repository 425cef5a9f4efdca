import type { Transform } from 'node:stream';
import { promisify } from 'node:util';
import zlib from 'node:zlib';
import { StorageError } from '../../../src/core/errors.js';
import type { Body } from '../../../src/core/object.js';
import { KIB, MIB } from '../../../src/core/options.js';
import { encodeGzip } from '../../../src/modifiers/gzip-codec.js';
import { throughTransform } from '../../../src/stream/modify.js';
import { crc32 } from '../../common/crc32.js';
import { workAhead } from '../ahead.js';
import { inBlocks } from '../bodies.js';
import { checkLevel, type WriterSettings } from '../format.js';

const BLOCK = 256 * KIB;
const GZIP_BLOCK = MIB;
/** One of Node's four threads is left for files and name lookups. */
const THREADS = 3;
const WINDOW = 32 * KIB;
/** With no time and no platform. */
const GZIP_HEADER = '1f8b08000000000000ff';
const EMPTY_LAST_BLOCK = '0300';
/** zstd's own numbers for its parameters. */
const ZSTD = { level: 100, checksum: 201 };
const { createZstdCompress } = zlib as { createZstdCompress?(options: object): Transform };
const deflateRaw = promisify(zlib.deflateRaw);

/** What makes the file of a tar's bytes, by the name of its compression. Throws if that cannot be written. */
export function compressor(name: string | undefined, { level, reproducible }: WriterSettings): (body: Body) => Body {
  if (name === undefined) {
    if (!level) return (body) => inBlocks(body, BLOCK);
    throw new StorageError('UNSUPPORTED', 'a plain tar cannot honour the option "compressionLevel"; use .tar.gz');
  }
  if (name === 'gzip') {
    checkLevel(level, 'gzip', 0, 9);
    // Blocks would change the bytes of a reproducible archive.
    return (body) => (reproducible ? encodeGzip(inBlocks(body, BLOCK), level) : gzipInBlocks(body, level));
  }
  if (name !== 'zstd') throw unwritable(`${name} compression`);
  if (!createZstdCompress) throw unwritable('zstd compression before Node 22.15');
  checkLevel(level, 'zstd', 1, 19);
  const options = { params: { [ZSTD.level]: level ?? 3, [ZSTD.checksum]: 1 }, chunkSize: BLOCK };
  return (body) => throughTransform(inBlocks(body, BLOCK), createZstdCompress(options));
}

export function unwritable(how: string): StorageError {
  return new StorageError('UNSUPPORTED', `a tar cannot be written with ${how}; use .tar.gz or .tar`);
}

/** One gzip member, whose blocks are deflated side by side. Each may refer to the end of the one before. */
async function* gzipInBlocks(body: Body, level: number | undefined): Body {
  let dictionary: Uint8Array | undefined;
  let crc = 0;
  let size = 0;
  const deflate = (block: Uint8Array) => {
    const finishFlush = zlib.constants.Z_SYNC_FLUSH;
    const deflated = deflateRaw(block, { level, dictionary, finishFlush, chunkSize: block.length + 4 * KIB });
    dictionary = block.subarray(-WINDOW);
    crc = crc32(block, crc);
    size += block.length;
    return deflated;
  };
  yield Buffer.from(GZIP_HEADER, 'hex');
  yield* workAhead(inBlocks(body, GZIP_BLOCK), deflate, THREADS);
  const end = Buffer.alloc(10);
  end.write(EMPTY_LAST_BLOCK, 'hex');
  end.writeUInt32LE(crc, 2);
  end.writeUInt32LE(size % 2 ** 32, 6);
  yield end;
}
