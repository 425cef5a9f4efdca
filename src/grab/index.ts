export { grab } from './grab.js';
export { parseSource } from './source.js';
export type {
  Address,
  Credential,
  Fetched,
  GitOptions,
  GrabOptions,
  GrabResult,
  Job,
  Located,
  OciOptions,
  Protocol,
  Source,
} from './types.js';
