import { createHash, type Hash } from 'node:crypto';
import { StorageError } from '../core/errors.js';
import type { Verifier } from '../core/manager.js';
import type { Body } from '../core/object.js';

const HEX_DIGITS: Record<string, number> = { md5: 32, sha1: 40, sha256: 64, sha512: 128 };

/** Splits `sha256:<hex>`, in either case. Gives `undefined` for anything else. */
export function parseChecksum(text: string): { algorithm: string; digest: string } | undefined {
  const [, algorithm = '', digest = ''] = /^(\w+):([0-9a-f]+)$/.exec(text.toLowerCase()) ?? [];
  return HEX_DIGITS[algorithm] === digest.length ? { algorithm, digest } : undefined;
}

/** A verifier for a valid `checksum` option, if there is one. */
export function checksumVerifiers(checksum: string | undefined, url: { toString(): string }): Verifier[] {
  const expected = checksum === undefined ? undefined : parseChecksum(checksum);
  if (!expected) return [];
  const { algorithm, digest } = expected;
  const hash = createHash(algorithm);
  const verify = () => {
    const actual = hash.digest('hex');
    if (actual === digest) return;
    const reason = `expected ${algorithm}:${digest}, got ${algorithm}:${actual}`;
    throw new StorageError('CHECKSUM_MISMATCH', reason, { url: String(url) });
  };
  return [{ update: (chunk) => void hash.update(chunk), verify }];
}

/** Passes `body` on, and fails in place of its end if a verifier does. */
export function verified(body: Body, verifiers: readonly Verifier[]): Body {
  if (verifiers.length === 0) return body;
  return (async function* () {
    for await (const chunk of body) {
      for (const verifier of verifiers) verifier.update(chunk);
      yield chunk;
    }
    for (const verifier of verifiers) verifier.verify();
  })();
}

export async function digestOf(body: Body, hash: Hash = createHash('sha256')): Promise<string> {
  for await (const chunk of body) hash.update(chunk);
  return hash.digest('hex');
}
