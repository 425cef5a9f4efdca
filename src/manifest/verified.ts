import { finished } from 'node:stream/promises';
import { hasCode, type StorageError } from '../core/errors.js';
import type { StorageObject } from '../core/object.js';
import type { ReadOptions, StoreOptions, TransferOptions } from '../core/options.js';
import { parseUrl } from '../core/parse-url.js';
import type { Service } from '../core/service.js';

/** A URL, with the options that are for it alone. */
export interface Place {
  url: string;
  options?: StoreOptions;
}

/** Reads a file to its end. It fails with `CHECKSUM_MISMATCH` unless the file has this digest. */
export async function verify(fs: Service, file: Place, sha256: string, options: ReadOptions): Promise<StorageObject> {
  const stream = await fs.openURL(file.url, { ...options, ...file.options, checksum: `sha256:${sha256}` });
  await finished(stream.resume());
  return { ...stream.object, size: stream.bytesRead };
}

/** Copies a file, which shows at `to` only if it has this digest. Resolves to its size. */
export async function copyVerified(fs: Service, from: Place, to: Place, sha256: string, options: TransferOptions) {
  const { bytes } = await fs.copy(from.url, to.url, {
    ...options,
    checksum: `sha256:${sha256}`,
    overwrite: 'always',
    followSymlinks: true,
    continueOnError: false,
    source: { ...from.options },
    dest: { ...options.dest, ...to.options },
  });
  return bytes;
}

/** Whether `error` is about this end of a copy. */
export function isAbout(error: StorageError, { url }: Place): boolean {
  return error.url === String(parseUrl(url));
}

/** Whether a file has to be fetched, going by the failure of `verify`. */
export function isMissingOrWrong(error: unknown): error is StorageError {
  return hasCode(error, 'NOT_FOUND', 'CHECKSUM_MISMATCH');
}
