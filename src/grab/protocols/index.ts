import type { Protocol } from '../types.js';
import { gcs, s3 } from './buckets.js';
import { file, http, store } from './direct.js';
import { oci } from './oci.js';
import { git, hg } from './repositories.js';

/** In the order in which they are asked. */
export const PROTOCOLS: readonly Protocol[] = [file, git, hg, s3, gcs, oci, store, http];
