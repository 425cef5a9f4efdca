import { rule } from '../../src/core/schema.js';

/** The rule for an AES-256 key that the caller supplies. */
export const customerKey = rule('32 bytes, or their base64', (key) =>
  typeof key === 'string' ? /^[A-Za-z0-9+/]{43}=$/.test(key) : key instanceof Uint8Array && key.length === 32,
);
