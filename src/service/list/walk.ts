import type { Location } from '../../core/location.js';
import type { Body, ObjectStream } from '../../core/object.js';
import type { ReadOptions } from '../../core/options.js';
import type { WalkEntry } from '../../core/service.js';
import { checksumVerifiers, verified } from '../../stream/digest.js';
import { applyModifiers, modifiersOf } from '../../stream/modify.js';
import { Operation } from '../call/operation.js';
import { open, streamOf } from '../read/read.js';
import type { Found } from '../store/found.js';
import { matching } from './list.js';

export async function* walk(operation: Operation, root: Location): AsyncIterable<WalkEntry> {
  const { context } = operation;
  const { match: _, followSymlinks: __, ...inherited } = operation.options;
  try {
    for await (const each of matching(operation, root, true)) {
      const loan = each.body && each.object.type === 'file' ? new Loan(each.body) : undefined;
      const openEntry = async (options: ReadOptions = {}): Promise<ObjectStream> => {
        context.check('read', options);
        const start = (extra?: ReadOptions) =>
          new Operation(context, 'open', { ...inherited, ...options, ...extra }, each.at);
        const isPlain = options.start === undefined && options.size === undefined && !options.onProgress;
        const reopen = (offset: number) =>
          reopened(start({ start: offset, modify: undefined, checksum: undefined }), each);
        const body = isPlain ? loan?.take(reopen) : undefined;
        return body ? lentStream(start(), each, body) : open(start(), each.at, each.object);
      };
      try {
        // Hidden from enumeration, so that an entry still compares and serialises as plain data.
        yield Object.defineProperty(Object.assign({}, each.object), 'open', { value: openEntry }) as WalkEntry;
      } finally {
        if (loan) await loan.recall();
      }
    }
  } catch (error) {
    throw operation.failure(error);
  } finally {
    await operation.end();
  }
}

function lentStream(operation: Operation, { at, object }: Found, stored: Body): ObjectStream {
  const { checksum, modify, hash } = operation.options;
  const checked = verified(stored, checksumVerifiers(checksum, at));
  const body = applyModifiers(checked, object, modifiersOf(modify), checked !== stored);
  return streamOf(operation, { object, headers: {}, body, close() {} }, hash);
}

async function* reopened(operation: Operation, { at, object }: Found): Body {
  yield* await open(operation, at, object);
}

/** An entry's content straight from a scan. If the walk moves on first, the rest is read on its own, so neither stalls. */
class Loan {
  #chunks: AsyncIterator<Uint8Array> | undefined;
  #pending: Promise<unknown> | undefined;
  #state: 'offered' | 'taken' | 'recalled' = 'offered';

  constructor(private readonly body: () => Body) {}

  take(reopen: (offset: number) => Body): Body | undefined {
    if (this.#state !== 'offered') return undefined;
    this.#state = 'taken';
    return this.#read(reopen);
  }

  async recall(): Promise<void> {
    this.#state = 'recalled';
    await this.#pending?.catch(() => {});
    await this.#chunks?.return?.().catch(() => {});
  }

  async *#read(reopen: (offset: number) => Body): Body {
    let offset = 0;
    while (this.#state === 'taken') {
      this.#chunks ??= this.body()[Symbol.asyncIterator]();
      const pending = this.#chunks.next();
      this.#pending = pending;
      const { done, value } = await pending;
      if (done) return;
      offset += value.length;
      yield value;
    }
    yield* reopen(offset);
  }
}
