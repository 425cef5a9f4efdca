import { type ErrorCode, messageOf, StorageError } from '../../src/core/errors.js';

const MEANINGS: Record<string, readonly [ErrorCode, string]> = {
  ENOENT: ['NOT_FOUND', 'no such file or directory'],
  ENOTDIR: ['NOT_FOUND', 'no such file or directory: a part of the path is a file'],
  EISDIR: ['INVALID_ARGUMENT', 'it is a directory, not a file'],
  EEXIST: ['ALREADY_EXISTS', 'it exists already'],
  ENOTEMPTY: ['PRECONDITION_FAILED', 'the directory is not empty'],
  EACCES: ['PERMISSION_DENIED', 'permission denied'],
  EPERM: ['PERMISSION_DENIED', 'the operation is not permitted'],
  EROFS: ['PERMISSION_DENIED', 'the file system is read-only'],
  ENOSPC: ['LIMIT_EXCEEDED', 'no space is left on the disk; free some, or write elsewhere'],
  EDQUOT: ['LIMIT_EXCEEDED', 'the disk quota is used up; free some space, or write elsewhere'],
  EFBIG: ['LIMIT_EXCEEDED', 'the file is larger than the file system or `ulimit -f` allows'],
  EMLINK: ['LIMIT_EXCEEDED', 'the directory cannot hold more subdirectories'],
  ENAMETOOLONG: ['INVALID_ARGUMENT', 'the name is too long for the file system'],
  ELOOP: ['INVALID_ARGUMENT', 'its symbolic links form a loop'],
  EINVAL: ['INVALID_ARGUMENT', 'the file system does not accept this name or operation'],
  EILSEQ: ['UNSUPPORTED', 'a name or link target is not valid UTF-8'],
  ENXIO: ['UNSUPPORTED', 'it is a socket, or a device that is not there'],
  ENOTSUP: ['UNSUPPORTED', 'the file system does not support this'],
  ENOSYS: ['UNSUPPORTED', 'the file system does not support this'],
  EMFILE: ['UNAVAILABLE', 'too many files are open; lower the concurrency, or raise `ulimit -n`'],
  ENFILE: ['UNAVAILABLE', 'too many files are open on this system'],
  EBUSY: ['UNAVAILABLE', 'it is in use'],
  EAGAIN: ['UNAVAILABLE', 'it is locked by another process'],
  ESTALE: ['UNAVAILABLE', 'the network file system lost track of it'],
  ETIMEDOUT: ['TIMEOUT', 'the file system did not answer'],
  EIO: ['UNKNOWN', 'the disk reported an input/output error'],
};

const MEANINGS_FOR_WRITES: typeof MEANINGS = {
  ...MEANINGS,
  ENOTDIR: ['ALREADY_EXISTS', 'a file is in the way of a directory in this path'],
  EISDIR: ['ALREADY_EXISTS', 'a directory is in the way'],
};

// Node 20 has no name for this errno, and reports its number.
const EDQUOT = process.platform === 'linux' ? -122 : -69;

function errnoOf(error: unknown): string {
  const { code, errno } = (error ?? {}) as NodeJS.ErrnoException;
  return errno === EDQUOT ? 'EDQUOT' : String(code);
}

export function hasErrno(error: unknown, ...names: string[]): boolean {
  return names.includes(errnoOf(error));
}

/** An error as a system call would give it. */
export function errno(code: string): Error {
  return Object.assign(new Error(code), { code });
}

function classify(error: unknown, meanings: typeof MEANINGS): StorageError {
  if (error instanceof StorageError) return error;
  const [code, reason] = meanings[errnoOf(error)] ?? ['UNKNOWN', messageOf(error)];
  return new StorageError(code, reason, { cause: error });
}

/** Classifies the failure of a call that looks at or removes what is there. */
export function accessError(error: unknown): StorageError {
  return classify(error, MEANINGS);
}

export function failAccess(error: unknown): never {
  throw accessError(error);
}

/** Throws for the failure of a call that puts something in place. */
export function failWrite(error: unknown): never {
  throw classify(error, MEANINGS_FOR_WRITES);
}

/** A rejection handler that lets these errnos pass. */
export function except(...names: string[]): (error: unknown) => undefined {
  return (error) => {
    if (!hasErrno(error, ...names)) throw error;
  };
}

export const unlessMissing = except('ENOENT', 'ENOTDIR');

/** For modes and times, which FAT and many network mounts do not keep, and which only an owner may set. */
export const unlessRefused = except('EPERM', 'ENOTSUP', 'ENOSYS');

/** For tidying up, where a second failure would only hide the first. */
export function ignore(): undefined {}

export function sourceChanged(): StorageError {
  return new StorageError('SOURCE_CHANGED', 'the file changed while it was in use');
}

export function stagingLost(): StorageError {
  return new StorageError('UNAVAILABLE', 'something else removed or changed the staged file', { uploadLost: true });
}
