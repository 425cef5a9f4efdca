export { type Cache, type CacheOptions, createCache } from './cache.js';
export type { PruneOptions, PruneResult } from './cache-entries.js';
export { type Checksum, findChecksum, parseChecksums } from './checksums.js';
export { type ConfigOptions, loadConfig } from './config.js';
export { type FetchEvent, type FetchOptions, type FetchResult, fetchManifest } from './fetch.js';
export { formatManifest, type GenerateOptions, generateManifest, manifestFromChecksums } from './generate.js';
export { type LoadOptions, loadManifest } from './load.js';
export {
  type CachePlace,
  createManifest,
  type Manifest,
  type ManifestFile,
  type ManifestSettings,
} from './manifest.js';
export type { TextSource } from './text-file.js';
