// `writer` and `uploader` return at once, while a path takes requests to check.
import { Writable } from 'node:stream';
import { StorageError } from '../../core/errors.js';
import type { Data } from '../../core/object.js';
import type { Uploader } from '../../core/service.js';
import { isNodeStream, toInput } from '../../stream/body.js';
import type { AnyOptions } from '../store/layers.js';
import type { View } from './view.js';

/** Does for data what `upload` does, while its path is checked: it hears a stream fail, and ends one that is refused. */
export async function holding<T>(data: Data | undefined, check: () => Promise<T>): Promise<T> {
  if (isNodeStream(data)) data.on('error', () => {});
  try {
    return await check();
  } catch (error) {
    if (isNodeStream(data) ? !data.readableEnded : data instanceof ReadableStream && !data.locked) {
      toInput(data as Data).release();
    }
    throw error;
  }
}

/** A stream that passes everything on to the writer that `start` makes. */
export function laterWriter(view: View, start: () => Promise<Writable>): Writable {
  let inner: Writable | undefined;
  const outer: Writable = new Writable({
    construct(done) {
      start().then((writer) => {
        inner = writer.on('error', (error) => outer.destroy(error));
        done();
      }, done);
    },
    write: (chunk, _encoding, taken) => void inner?.write(chunk, (error) => error || taken()),
    final: (done) => void inner?.end((error?: Error) => error || done()),
    destroy(error, done) {
      if (!inner || inner.closed) return done(error);
      inner.once('close', () => done(error)).destroy();
    },
  });
  return view.stream(outer);
}

/** Adds reach the uploader that `start` makes in the order of their calls, each once it has passed `admit`. */
export function laterUploader(
  view: View,
  start: () => Promise<Uploader>,
  admit: (path: string, options: unknown) => Promise<[string, AnyOptions]>,
): Uploader {
  const started = start();
  let admitted: Promise<unknown> = started;
  let isClosed = false;
  const abort = () => started.then((inner) => inner.abort(), ignore);
  const shown = (error: unknown) => Promise.reject(view.error(error, 'uploader'));
  started.catch(ignore);
  return {
    add(path, data, options) {
      const turn = holding(data, async () => {
        if (isClosed) throw new StorageError('INVALID_ARGUMENT', 'the uploader is closed');
        await admitted;
        // The first failure stops the rest.
        const [checked, confined] = await admit(path, options).catch((error) =>
          abort().then(() => Promise.reject(error)),
        );
        return { added: (await started).add(checked, data, confined) };
      });
      if (!isClosed) admitted = turn;
      const added = turn.then((each) => each.added).catch(shown);
      added.catch(ignore);
      return added;
    },
    close() {
      isClosed = true;
      return admitted.then(async () => (await started).close()).catch(shown);
    },
    abort() {
      isClosed = true;
      return abort();
    },
  };
}

function ignore(): void {}
