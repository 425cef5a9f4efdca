import type * as Crc32 from '@node-rs/crc32';
import * as portable from './xxhash.js';

/**
 * The binaries of these packages are optional dependencies, which an install may leave out, and a bundle always does.
 * They are not imported: when a static import of one fails, Node ends the process, though the error is caught.
 */
function onDemand<AddOn>(name: string): () => AddOn | undefined {
  let outcome: { addOn?: AddOn } | undefined;
  return () => {
    try {
      // webpack would rewrite an imported `createRequire`, and a CommonJS bundle has no `import.meta.url`.
      outcome ??= { addOn: process.getBuiltinModule('node:module').createRequire(import.meta.url ?? __filename)(name) };
    } catch {
      outcome = {};
    }
    return outcome.addOn;
  };
}

/** `undefined` if its binary is missing. */
export const crcAddOn = onDemand<typeof Crc32>('@node-rs/crc32');

const xxhashAddOn = onDemand<portable.Xxhash>('@node-rs/xxhash');

export function xxhash(): portable.Xxhash {
  return xxhashAddOn() ?? portable;
}
