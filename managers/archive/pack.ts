import { PassThrough, Readable } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import type { Archiver } from 'archiver';
import { asStorageError } from '../../src/core/errors.js';
import type { Body } from '../../src/core/object.js';

/** An entry for archiver: its content, and the data that `append` takes. */
export interface Packed {
  content: Buffer | Body;
  data: object;
}

/**
 * All that a new archiver makes of `entries`. It reads a body only when its turn has come, and a body's error,
 * which archiver would leave uncaught, ends the output.
 */
export async function* pack(archiver: Archiver, entries: readonly Packed[]): Body {
  const ahead = entries.values();
  let source: Readable | undefined;
  // An archiver is only ever dropped: destroying one makes a stream inside it emit an error that nobody can catch.
  const output = archiver.pipe(new PassThrough());
  const fail = (error: unknown) => output.destroy(asStorageError(error));
  const appendNext = () => {
    const { done, value } = ahead.next();
    if (done) archiver.finalize().catch(fail);
    else if (Buffer.isBuffer(value.content)) archiver.append(value.content, value.data);
    else {
      source = Readable.from(value.content, { objectMode: false }).on('error', fail);
      archiver.append(source, value.data);
    }
  };
  avoidGlobalTimer(archiver);
  archiver.on('error', fail).on('entry', appendNext);
  try {
    appendNext();
    yield* output;
  } finally {
    archiver.off('entry', appendNext);
    source?.destroy();
  }
}

/** archiver waits for the global `setImmediate` after each entry, which never comes under a test's fake timers. */
function avoidGlobalTimer(archiver: Archiver): void {
  const append = archiver._moduleAppend?.bind(archiver);
  if (!append) return;
  archiver._moduleAppend = (source, data, next) => {
    archiver.once('entry', () => setImmediate().then(next));
    append(source, data, () => {});
  };
}
