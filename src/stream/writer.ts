import { StorageError } from '../core/errors.js';
import type { Location } from '../core/location.js';
import type { Call, Entry } from '../core/manager.js';
import type { Body } from '../core/object.js';
import { KIB } from '../core/options.js';
import { bodyOf, collect, untilAborted } from './body.js';
import type { Caller } from './caller.js';
import { digestOf } from './digest.js';
import { Multipart, type WriteTerms, writeCall } from './multipart.js';
import { type Cut, PartCutter } from './part-cutter.js';
import { partSizeFor } from './part-size.js';
import { Reader } from './reader.js';
import { type StreamPlan, streamParts } from './streamed-parts.js';

/** A body up to this size that we read ourselves is held as any stream's buffer is, outside the budget. */
const SMALL = 64 * KIB;

export interface WritePlan {
  /** `terms.size`, if set, must be the body's exact length. */
  terms: WriteTerms;
  /** A length to size the parts for, when the exact one is unknown. */
  likelySize?: number;
  /** The body waits on the user's code, not on a read of ours. */
  fedByUser: boolean;
  /** Told how many bytes the store has taken so far. */
  onTotal?(bytes: number): void;
  /** Reads a span of the body again, where that is cheap. It needs `terms.size`. */
  reread?: StreamPlan['reread'];
}

/** Writes `body` as one file: in one request if it fits in a part, and otherwise in parallel parts. */
export async function writeBody(
  caller: Caller,
  at: Location,
  body: Body,
  plan: WritePlan,
  chosenPartSize?: number,
): Promise<Entry> {
  const { terms, fedByUser, reread } = plan;
  const { budget, signal } = caller.settings;
  const limits = caller.managerWith('write', at).capabilities.parts;
  if (!limits) return writeWhole(caller, at, await collect(untilAborted(body, signal), terms.size), plan);
  const partSize = partSizeFor(limits, terms.size ?? plan.likelySize, chosenPartSize);
  const isSmall = !fedByUser && (terms.size ?? Infinity) <= Math.min(SMALL, partSize);
  if (isSmall) return writeWhole(caller, at, await collect(body, terms.size), plan);
  return Multipart.run(caller, at, terms, async (parts) => {
    let total = 0;
    const onSent = (bytes: number) => {
      total += bytes;
      plan.onTotal?.(total);
    };
    const { size = 0 } = terms;
    const stream = reread && size > partSize && (await parts.start()).streamPart;
    if (stream) return streamParts(parts, stream, body, { size, partSize, reread, onSent });
    const cutter = new PartCutter(body, {
      budget,
      signal: parts.signal,
      partSize,
      size: terms.size,
      owner: fedByUser ? undefined : signal,
    });
    let unsent: Cut | undefined;
    // A function of its own, so that no variable keeps a sent part alive while the next one waits for its bytes.
    const sendNext = async (number: number): Promise<Entry | undefined> => {
      const { data, last, release } = await cutter.next();
      unsent = { data, last, release };
      if (last && number === 1) return writeWhole(caller, at, data, plan);
      if (!last && number === limits.maxCount) throw tooManyParts(number, partSize);
      const upload = await parts.start();
      await parts.vacancy();
      const part = { number, offset: (number - 1) * partSize, data, last };
      unsent = undefined;
      const traits = { offset: part.offset, carries: { size: data.length, onSent } };
      parts.send(
        data.length,
        (call) => upload.put(part, call),
        traits,
        (outcome) => release(outcome === 'sent'),
      );
      return last ? { ...(await parts.commit()), size: total } : undefined;
    };
    try {
      for (let number = 1; ; number++) {
        const entry = await sendNext(number);
        if (entry) return entry;
      }
    } catch (error) {
      unsent?.release(false);
      unsent = undefined;
      throw error;
    } finally {
      unsent?.release(true);
      cutter.close();
    }
  });
}

async function writeWhole(caller: Caller, at: Location, data: Uint8Array, plan: WritePlan): Promise<Entry> {
  const manager = caller.managerWith('write', at);
  const confirm = () => entryIfItHolds(caller, at, data.length, () => bodyOf(data));
  let total = 0;
  const onSent = (bytes: number) => {
    total += bytes;
    plan.onTotal?.(total);
  };
  const request = (call: Call) => manager.write(at, data, writeCall(call, plan.terms, data.length));
  const entry = await caller.call(at, request, { confirm, carries: { size: data.length, onSent } });
  return entry.size === undefined ? { ...entry, size: data.length } : entry;
}

/** The entry of the file at `at`, if its content is that of `expected`. */
export async function entryIfItHolds(
  caller: Caller,
  at: Location,
  size: number | undefined,
  expected: () => Body,
): Promise<Entry | undefined> {
  const reader = await Reader.open(caller, at, {});
  try {
    if (size !== undefined && (reader.length ?? size) !== size) return undefined;
    const [stored, wanted] = await Promise.all([digestOf(reader.body()), digestOf(expected())]);
    return stored === wanted ? reader.entry : undefined;
  } finally {
    reader.close();
  }
}

function tooManyParts(count: number, partSize: number): StorageError {
  const advice = 'give the length as "size", or a larger "partSize"';
  return new StorageError('LIMIT_EXCEEDED', `the data does not fit in ${count} parts of ${partSize} bytes; ${advice}`);
}
