export { grab } from './grab.js';
export type { Credential, GitOptions, GrabOptions, OciOptions } from './options.js';
export type { Address, Fetched, GrabResult, Job, Located, Protocol, Source } from './protocol.js';
export { parseSource } from './source.js';
