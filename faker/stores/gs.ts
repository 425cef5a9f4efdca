import { createHash } from 'node:crypto';
import { bucketPath, objectPath } from '../../managers/gs/api.js';
import { GS_CAPABILITIES } from '../../managers/gs/capabilities.js';
import { crc32c, encodeCrc } from '../../managers/gs/crc32c.js';
import type { GsOptions } from '../../managers/gs/index.js';
import { toEntry, toSettable } from '../../managers/gs/resource.js';
import { withoutSlash } from '../../src/core/location.js';
import type { Dialect } from './bucket.js';

/** Google Cloud Storage: a version is the generation, and each object has a CRC32C that whole reads are held to. */
export function gsDialect({ endpoint = 'google' }: GsOptions, nextGeneration: () => number): Dialect {
  return {
    capabilities: GS_CAPABILITIES,
    describesWrites: true,
    bucketOf: (at) => `gs://${encodeURIComponent(withoutSlash(endpoint))}${bucketPath(at)}`,
    checkKey(at, use) {
      if (use === 'write') objectPath(at, 'INVALID_ARGUMENT');
    },
    describe: (name, data, attributes, parts) =>
      toEntry({
        ...toSettable(attributes, attributes.storageClass),
        name,
        size: String(data.length),
        generation: String(nextGeneration()),
        updated: new Date().toISOString(),
        // An upload in parts may be composed, which leaves an object no MD5.
        md5Hash: parts ? undefined : createHash('md5').update(data).digest('base64'),
        crc32c: encodeCrc(crc32c(data)),
      }),
    listed: (entry) => entry,
  };
}
