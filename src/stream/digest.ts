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

/** The MD5 of the MD5s of the parts, and their number: the version that S3 gives an upload in parts. */
export async function multipartMd5(body: Body, partSize: number): Promise<string> {
  const parts = [createHash('md5')];
  let room = partSize;
  for await (let chunk of body) {
    for (; chunk.length > room; room = partSize) {
      parts.at(-1)?.update(chunk.subarray(0, room));
      parts.push(createHash('md5'));
      chunk = chunk.subarray(room);
    }
    parts.at(-1)?.update(chunk);
    room -= chunk.length;
  }
  const whole = createHash('md5').update(Buffer.concat(parts.map((part) => part.digest())));
  return `${whole.digest('hex')}-${parts.length}`;
}

/** Passes `body` on, through `hash` if there is one. */
export function hashed(body: Body, hash: Hash | undefined): Body {
  return hash ? verified(body, [{ update: (chunk) => void hash.update(chunk), verify() {} }]) : body;
}
