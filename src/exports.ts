// What `afs-ts` and `afs-ts/core` both export.
export type * from './core/delegate.js';
export type { OperationMessage, RequestMessage } from './core/diagnostics.js';
export { type ErrorCode, type ErrorDetails, StorageError } from './core/errors.js';
export type { Location } from './core/location.js';
export type * from './core/manager.js';
export type * from './core/object.js';
export type {
  CallOptions,
  CleanOptions,
  CreateOptions,
  DeleteOptions,
  DiffOptions,
  DownloadOptions,
  FileOptions,
  Limits,
  ListOptions,
  ObjectEvent,
  ProgressEvent,
  ReadOptions,
  RetryEvent,
  ScopeOptions,
  ServiceOptions,
  SignFormOptions,
  SignOptions,
  StatOptions,
  StoreOptions,
  SyncOptions,
  TransferOptions,
  UpdateOptions,
  WalkOptions,
  WriteOptions,
  WriteSettings,
} from './core/options.js';
export { parseUrl, type Url } from './core/parse-url.js';
export type * from './core/service.js';
export {
  type ResilientOptions,
  type ResilientStream,
  type ResumableSource,
  type ResumePoint,
  resilient,
} from './stream/resilient.js';
