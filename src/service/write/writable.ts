import { Writable } from 'node:stream';
import { StorageError } from '../../core/errors.js';
import type { Location } from '../../core/location.js';
import type { Body } from '../../core/object.js';
import type { Operation } from '../call/operation.js';
import { uploadAlone } from './upload.js';

interface Handover {
  /** Absent at the end. */
  chunk?: Uint8Array;
  taken(): void;
}

/** A stream into one file. A write's callback comes once the upload has taken its chunk, which may then be reused. */
export function writer(operation: Operation, at: Location): Writable {
  let hand: (handover: Handover) => void;
  const expect = () =>
    new Promise<Handover>((resolve) => {
      hand = resolve;
    });
  let next = expect();
  async function* chunks(): Body {
    for (let { chunk, taken } = await next; chunk; { chunk, taken } = await next) {
      next = expect();
      yield chunk;
      taken();
    }
  }
  const input = { repeatable: false, endCommits: true, open: chunks, release() {} };
  const committed = operation.run(() => uploadAlone(operation, at, input));
  const stream = new Writable({
    write: (chunk, _encoding, taken) => hand({ chunk, taken }),
    final(callback) {
      hand({ taken() {} });
      committed.then(() => callback(), callback);
    },
    destroy(error, callback) {
      operation.abort(new StorageError('ABORTED', 'the writer was destroyed', { cause: error ?? undefined }));
      committed.catch(() => {}).then(() => callback(error));
    },
  });
  committed.catch((error) => stream.destroy(error));
  return stream;
}
