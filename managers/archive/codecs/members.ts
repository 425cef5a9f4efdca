import { setImmediate } from 'node:timers/promises';
import type { Body } from '../../../src/core/object.js';
import { corrupt, TrailingData } from './errors.js';
import { Input } from './input.js';

/** A format whose files are a run of members, each complete in itself. */
interface MemberFormat {
  /** Decodes the member that `input` is at, yielding after each small step of work, if only `NOTHING`. */
  member(input: Input): Body;
  /** Zeros may lie between members, in multiples of this. Elsewhere they would hide a member that was wiped. */
  padding?: number;
}

export const NOTHING = new Uint8Array();

const MILLISECONDS_A_TURN = 10;

/** Decodes all the members of `body`, giving the event loop a turn now and then. */
export async function* decodeMembers(body: Body, format: MemberFormat): Body {
  const input = new Input(body);
  let turnStart = performance.now();
  try {
    for await (const piece of steps(input, format)) {
      if (piece.length > 0) yield piece;
      if (performance.now() - turnStart < MILLISECONDS_A_TURN) continue;
      await setImmediate();
      turnStart = performance.now();
    }
  } finally {
    await input.close();
  }
}

async function* steps(input: Input, { member, padding }: MemberFormat): Body {
  for (;;) {
    yield* member(input);
    const end = input.position;
    for (let next = -1; next < 0; ) {
      const ahead = await input.peek(1);
      if (ahead.length === 0) return;
      next = ahead.findIndex((byte) => byte !== 0);
      input.drop(next < 0 ? ahead.length : next);
      yield NOTHING;
    }
    const zeros = input.position - end;
    if (padding ? zeros % padding !== 0 : zeros > 0) throw new TrailingData();
  }
}

/** Consumes the bytes with which a member must start. */
export async function takeSignature(input: Input, signature: Buffer, format: string): Promise<void> {
  const head = (await input.peek(signature.length)).subarray(0, signature.length);
  if (!head.equals(signature.subarray(0, head.length))) throw notAMember(input, format);
  input.drop(signature.length);
}

export function notAMember(input: Input, format: string): Error {
  return input.position === 0 ? corrupt(`it does not start as ${format} does`) : new TrailingData();
}
