import { createArchives } from './managers/archive/index.js';
import { BUILT_IN_STORES } from './managers/index.js';
import type { ServiceOptions } from './src/core/options.js';
import type { Service } from './src/core/service.js';
import { assembleService } from './src/service/service.js';

/** A service over every built-in store. `options` are its defaults. Two services share nothing. */
export function createService(options?: ServiceOptions): Service {
  const compileGlob = async (pattern: string) => (await import('./matchers/glob.js')).glob(pattern);
  return assembleService({ stores: BUILT_IN_STORES, archives: createArchives(), compileGlob }, options);
}

export type { ZipOptions } from './managers/archive/index.js';
export type { GsOptions } from './managers/gs/index.js';
export type { HttpOptions } from './managers/http/index.js';
export type { MemOptions, MemVolume } from './managers/mem/index.js';
export type { S3Credentials, S3Encryption, S3Options } from './managers/s3/index.js';
export type { SshChallenge, SshOptions } from './managers/scp/index.js';
export type * from './src/core/delegate.js';
export { type ErrorCode, type ErrorDetails, StorageError } from './src/core/errors.js';
export type { Location } from './src/core/location.js';
export type * from './src/core/manager.js';
export type * from './src/core/object.js';
export type {
  CallOptions,
  CleanOptions,
  CreateOptions,
  DeleteOptions,
  DiffOptions,
  Limits,
  ListOptions,
  ObjectEvent,
  ProgressEvent,
  ReadOptions,
  RetryEvent,
  ServiceOptions,
  SignOptions,
  StatOptions,
  StoreOptions,
  SyncOptions,
  TransferOptions,
  WalkOptions,
  WriteOptions,
  WriteSettings,
} from './src/core/options.js';
export { parseUrl, type Url } from './src/core/parse-url.js';
export type * from './src/core/service.js';
export {
  type ResilientOptions,
  type ResilientStream,
  type ResumableSource,
  type ResumePoint,
  resilient,
} from './src/stream/resilient.js';
