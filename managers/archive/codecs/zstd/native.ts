import type { Transform } from 'node:stream';
import zlib from 'node:zlib';
import type { Body } from '../../../../src/core/object.js';
import { KIB } from '../../../../src/core/options.js';
import { throughTransform } from '../../../../src/stream/modify.js';
import { corrupt } from '../errors.js';

/** What Node has had since 22.15. */
interface NodeZstd {
  createZstdDecompress(options: object): Transform;
  zstdDecompressSync(data: Uint8Array, options: object): Buffer;
}

const WINDOW_LOG = 28;
/** The widest window that `decodeNatively` takes. */
export const NATIVE_WINDOW = 2 ** WINDOW_LOG;
const WINDOW_LOG_MAX = 100;
const OPTIONS = { chunkSize: 256 * KIB, params: { [WINDOW_LOG_MAX]: WINDOW_LOG } };
/** `a`, with the widest window and a checksum. */
const SAMPLE = Buffer.from('28b52ffd0490090000615b6e8ca9', 'hex');

const node = zlib as unknown as NodeZstd;

/** Whether the runtime has a decoder that reads the sample, and refuses it with a wrong checksum. */
export const hasNativeZstd: boolean =
  attempt(SAMPLE) === 'a' && !attempt(Buffer.from(SAMPLE).fill(0, SAMPLE.length - 1));

function attempt(frame: Buffer): string | undefined {
  try {
    return node.zstdDecompressSync(frame, OPTIONS).toString();
  } catch {
    return undefined;
  }
}

/** Takes exactly one whole frame, since some versions of Node drop a second one, or pass one that is cut short. */
export async function* decodeNatively(frame: Body): Body {
  try {
    yield* throughTransform(frame, node.createZstdDecompress(OPTIONS));
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    throw String(code).startsWith('ZSTD_') ? corrupt(message) : error;
  }
}
