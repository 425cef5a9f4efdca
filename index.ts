import { assemble } from './assemble.js';
import { archiveStore } from './managers/archive/store.js';
import { BUILT_IN_STORES } from './managers/index.js';
import type { ServiceOptions } from './src/core/options.js';
import type { Service } from './src/core/service.js';

const compileGlob = async (patterns: string | readonly string[]) => (await import('./matchers/glob.js')).glob(patterns);

/** A service over every built-in store. `options` are its defaults. Two services share nothing. */
export function createService(options?: ServiceOptions): Service {
  return assemble([...BUILT_IN_STORES, archiveStore], compileGlob, options);
}

export type { ZipOptions } from './managers/archive/index.js';
export type { AzOptions } from './managers/az/index.js';
export type { GsOptions } from './managers/gs/index.js';
export type { HttpOptions } from './managers/http/index.js';
export type { MemOptions, MemVolume } from './managers/mem/index.js';
export type { S3Credentials, S3Encryption, S3Options } from './managers/s3/index.js';
export type { SshChallenge, SshOptions } from './managers/scp/index.js';
export * from './src/exports.js';
