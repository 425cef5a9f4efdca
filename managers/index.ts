import { azStore } from './az/index.js';
import { fileStore } from './file/index.js';
import { gsStore } from './gs/index.js';
import { httpStore } from './http/index.js';
import { memStore } from './mem/index.js';
import { s3Store } from './s3/index.js';
import { sshStore } from './scp/index.js';

/** Every kind of store that a service starts with. */
export const BUILT_IN_STORES = [fileStore, memStore, httpStore, s3Store, gsStore, azStore, sshStore];
