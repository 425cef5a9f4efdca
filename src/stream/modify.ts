import { type Duplex, pipeline, Readable } from 'node:stream';
import { messageOf, StorageError } from '../core/errors.js';
import type { Body, Modifier, StorageObject, TransformFactory } from '../core/object.js';
import type { ContentOptions } from '../core/options.js';
import { isAsyncIterable, isNodeStream, toBytes } from './body.js';

/** Pipes `body` through a transform. An error of either, or an early stop, ends both. */
export async function* throughTransform(body: Body, transform: Duplex): Body {
  const input = Readable.from(body, { highWaterMark: 1 });
  const finished = new Promise<Error | null | undefined>((resolve) => pipeline(input, transform, resolve));
  try {
    yield* transform;
    // A decoder may end before its input does, but the input's own checks come at its end.
    const error = await finished;
    if (error) throw error;
  } finally {
    input.destroy();
  }
}

/** Gives a factory of transforms the shape of a modifier. Only the result tells the two apart. */
function toModifier(step: Modifier | TransformFactory): Modifier {
  return (body, object) => {
    const result: unknown = step(body, object);
    return isUnfedTransform(result) ? throughTransform(body, result) : (result as Body);
  };
}

/** A modifier may also return a transform that it has piped `body` into itself. */
function isUnfedTransform(value: unknown): value is Duplex {
  return isNodeStream(value) && (value as Duplex).writable === true && value.listenerCount('unpipe') === 0;
}

/** The modifiers of one or more `modify` options, in order. */
export function modifiersOf(...options: ContentOptions['modify'][]): (Modifier | TransformFactory)[] {
  return options.flatMap((modify) => modify ?? []);
}

/**
 * Chains modifiers. It returns `body` itself if they all did.
 * With `readToEnd`, what they leave unread is read all the same, so that the checks at the end of `body` are made.
 */
export function applyModifiers(
  body: Body,
  object: StorageObject,
  steps: readonly (Modifier | TransformFactory)[],
  readToEnd = false,
): Body {
  // An error from further up must reach the caller as it is, and must not be lost to a modifier that swallows it.
  let firstError: { error: unknown } | undefined;
  const watch = async function* (chunks: AsyncIterable<unknown>, blame: (error: unknown) => unknown) {
    try {
      for await (const chunk of chunks) {
        const bytes = toBytes(chunk);
        if (!bytes) throw new TypeError(`it gave a chunk of type ${typeof chunk}, not bytes or text`);
        // Each modifier gets chunks of its own, and may reuse those that it gives.
        yield typeof chunk === 'string' ? bytes : Buffer.from(bytes);
      }
    } catch (error) {
      firstError ??= { error: blame(error) };
    }
    if (firstError) throw firstError.error;
  };
  if (steps.length === 0) return body;
  const source = watch(body, (error) => error);
  const input: Body = readToEnd ? { [Symbol.asyncIterator]: () => ({ next: () => source.next() }) } : source;
  const output = steps.reduce((upstream, step, index) => {
    const blame = (error: unknown) => modifierError(error, step, index, object);
    try {
      const result = toModifier(step)(upstream, object);
      if (!isAsyncIterable(result)) throw new TypeError('it must return an async iterable or a Transform');
      return result === upstream ? upstream : watch(result, blame);
    } catch (error) {
      throw blame(error);
    }
  }, input);
  if (output === input) return body;
  return readToEnd ? thenDraining(output, source) : output;
}

async function* thenDraining(output: Body, source: AsyncGenerator<Uint8Array, void>): Body {
  try {
    yield* output;
    for await (const _ of source);
  } finally {
    source.return().catch(() => {});
  }
}

/** Which modifier an error blames, so that one which holds others can add its own position. */
const blamed = new WeakMap<object, string>();

function modifierError(
  thrown: unknown,
  { name }: { name: string },
  index: number,
  { url }: StorageObject,
): StorageError {
  const inner = thrown instanceof StorageError ? blamed.get(thrown) : undefined;
  const cause = inner ? (thrown as StorageError).cause : thrown;
  const label = name && name !== 'modify' ? ` (${name})` : '';
  const which = `${index + 1}${inner ? `.${inner}` : label}`;
  const code = cause instanceof StorageError ? cause.code : 'UNKNOWN';
  const reason = `modifier ${which} failed: ${messageOf(cause)}`;
  const error = new StorageError(code, reason, { cause, url, retryable: false });
  blamed.set(error, which);
  return error;
}
