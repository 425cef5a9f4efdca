import { createRequire } from 'node:module';
import type * as Crc32 from '@node-rs/crc32';
import type * as Xxhash from '@node-rs/xxhash';
import { StorageError } from '../../src/core/errors.js';

/**
 * The binaries of these packages are optional dependencies, which an install may leave out. They are not imported:
 * when a static import of one fails, Node ends the process, though the error is caught.
 */
function onDemand<AddOn>(name: string): () => AddOn | undefined {
  let outcome: { addOn?: AddOn } | undefined;
  return () => {
    try {
      outcome ??= { addOn: createRequire(import.meta.url)(name) };
    } catch {
      outcome = {};
    }
    return outcome.addOn;
  };
}

/** `undefined` if its binary is missing. */
export const crcAddOn = onDemand<typeof Crc32>('@node-rs/crc32');

const xxhashAddOn = onDemand<typeof Xxhash>('@node-rs/xxhash');

export function xxhash(): typeof Xxhash {
  const addOn = xxhashAddOn();
  if (addOn) return addOn;
  throw new StorageError(
    'UNSUPPORTED',
    'its checksum needs @node-rs/xxhash, whose binary cannot be loaded; install afs-ts again, with optional dependencies',
  );
}
