import type { Transform } from 'node:stream';
import { createGunzip, createGzip } from 'node:zlib';
import { messageOf, StorageError } from '../core/errors.js';
import type { Body } from '../core/object.js';
import { KIB } from '../core/options.js';

const PIECE = 256 * KIB;
const OS_FIELD = 9;
const OS_UNKNOWN = 255;

/** Compresses. The result holds no time or platform, and does not depend on how `body` is cut into chunks. */
export async function* encodeGzip(body: Body, level?: number): Body {
  const deflater = createGzip({ level, chunkSize: PIECE });
  let position = 0;
  try {
    for await (const piece of evenPieces(body)) {
      for await (const chunk of step(deflater, piece, piece.length < PIECE)) {
        if (position <= OS_FIELD && OS_FIELD < position + chunk.length) chunk[OS_FIELD - position] = OS_UNKNOWN;
        position += chunk.length;
        yield chunk;
      }
    }
  } finally {
    deflater.destroy();
  }
}

/** Decompresses one or more members, which zeros may follow. Anything else is `CORRUPT`. */
export async function* decodeGzip(body: Body): Body {
  const inflater = createGunzip({ chunkSize: PIECE });
  let given = 0;
  try {
    for await (const chunk of body) {
      // zlib stops without a word at a zero after a member, so what it leaves is checked here.
      const stopped = inflater.bytesWritten < given;
      if (!stopped && chunk.length > 0) yield* step(inflater, chunk, false);
      const unused = chunk.subarray(Math.max(0, inflater.bytesWritten - given));
      if (unused.some((byte) => byte !== 0)) throw corrupt('other data follows its end');
      given += chunk.length;
    }
    if (given === 0) throw corrupt('it is empty');
    if (inflater.bytesWritten === given) yield* step(inflater, new Uint8Array(), true);
  } catch (error) {
    throw error && error === inflater.errored ? corrupt(messageOf(error), error) : error;
  } finally {
    inflater.destroy();
  }
}

function corrupt(reason: string, cause?: unknown): StorageError {
  return new StorageError('CORRUPT', `not valid gzip data: ${reason}`, { cause });
}

/** Gives `engine` one input, and yields what comes of it. Unlike a pipe, this lets the caller see how much was used. */
async function* step(engine: Transform, input: Uint8Array, last: boolean): Body {
  let finished = false;
  let wake = () => {};
  const onReadable = () => wake();
  const finish = () => {
    finished = true;
    wake();
  };
  engine.on('readable', onReadable).on('error', finish).on('end', finish);
  if (last) engine.end(input);
  else engine.write(input, finish);
  for (;;) {
    if (engine.errored) throw engine.errored;
    const chunk: Buffer | null = engine.read();
    if (chunk) yield chunk;
    else if (finished) break;
    else {
      await new Promise<void>((resolve) => {
        wake = resolve;
      });
    }
  }
  engine.off('readable', onReadable).off('error', finish).off('end', finish);
}

/** Pieces of `PIECE` bytes, and then a shorter one, which may be empty. */
async function* evenPieces(body: Body): Body {
  let held: Uint8Array[] = [];
  let size = 0;
  for await (let chunk of body) {
    while (size + chunk.length >= PIECE) {
      yield Buffer.concat([...held, chunk], PIECE);
      chunk = chunk.subarray(PIECE - size);
      held = [];
      size = 0;
    }
    held.push(chunk);
    size += chunk.length;
  }
  yield Buffer.concat(held);
}
