import assert from 'node:assert/strict';
import { createCipheriv } from 'node:crypto';
import type { ErrorCode, StorageError } from '../../src/core/errors.js';
import type { StorageObject } from '../../src/core/object.js';
import { Skip } from './case.js';

/** Bytes in which no stretch repeats, the same for the same seed. */
export function noise(size: number, seed = 1): Buffer {
  return createCipheriv('aes-128-ctr', Buffer.alloc(16, seed), Buffer.alloc(16)).update(Buffer.alloc(size));
}

/** A stream of unknown length, in pieces that line up with no part. */
export async function* inPieces(data: Buffer, pieceSize = 70_001): AsyncGenerator<Buffer> {
  for (let start = 0; start < data.length; start += pieceSize) {
    yield Buffer.from(data.subarray(start, start + pieceSize));
  }
}

export async function collect(body: AsyncIterable<Uint8Array>): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  for await (const chunk of body) chunks.push(chunk);
  return Buffer.concat(chunks);
}

export function assertBytes(actual: Buffer, expected: Buffer | string, what = 'the content'): void {
  if (typeof expected === 'string') assert.equal(actual.toString(), expected, `${what} is "${actual.subarray(0, 80)}"`);
  else assert.ok(actual.equals(expected), `${what} differs: ${actual.length} bytes, for ${expected.length} expected`);
}

/** Asserts a `StorageError` with one of these codes, and resolves to it. */
export async function rejects(operation: Promise<unknown>, ...codes: ErrorCode[]): Promise<StorageError> {
  const expected = codes.join(' or ');
  const error: StorageError = await operation.then(
    () => assert.fail(`expected ${expected}, but the call succeeded`),
    (thrown) => thrown,
  );
  if (error?.name === 'StorageError' && codes.includes(error.code)) return error;
  throw new Error(`expected ${expected}, but got ${error?.code}: ${error?.message}`, { cause: error });
}

export function pathsOf(objects: readonly StorageObject[]): string[] {
  return Array.from(objects, ({ path }) => path);
}

export function versionOf({ version }: StorageObject): string {
  if (version === undefined) throw new Skip('the store gives no versions');
  return version;
}

/** Of writes that race, resolves to the indexes of those that succeed. The others must fail with one of `codes`. */
export async function winnersOf(writes: readonly Promise<unknown>[], ...codes: ErrorCode[]): Promise<number[]> {
  const outcomes = await Promise.allSettled(writes);
  for (const outcome of outcomes) {
    if (outcome.status === 'rejected') await rejects(Promise.reject(outcome.reason), ...codes);
  }
  return outcomes.flatMap(({ status }, index) => (status === 'fulfilled' ? [index] : []));
}
