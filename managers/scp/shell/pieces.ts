import type { Body } from '../../../src/core/object.js';
import type { Pace } from '../pace.js';
import { ahead } from '../remote.js';
import type { Command } from './command.js';

/** A command whose next `size` bytes of output are content. */
export interface Piece {
  command: Command;
  size: number;
  /** Throws unless the command vouches for what it has sent. */
  finish(): Promise<void>;
}

/**
 * Reads a span by one command after another. Each piece fits in its channel's window, so its command ends, and frees
 * one of the connection's few sessions, whether or not anyone takes the bytes. The last come only if `confirm` passes.
 */
export async function* inPieces(
  { start, end }: { start: number; end: number },
  pace: Pace,
  ask: (start: number, size: number) => Promise<Piece>,
  confirm: () => Promise<void>,
): Body {
  let asked = start;
  const askNext = () => {
    const size = Math.min(pace.window, end - asked);
    asked += size;
    return size > 0 ? ahead(ask(asked - size, size)) : undefined;
  };
  for (let next = askNext(); next; next ??= askNext()) {
    const { command, size, finish }: Piece = await next;
    const isLast = asked === end;
    next = undefined;
    for (let left = size; left > 0; ) {
      // A command takes a few round trips to start, so a consumer that is under way has the next one started early.
      if (size - left > 0 || asked - size > start) next ??= askNext();
      const chunk = await command.read(left);
      left = chunk ? left - chunk.length : 0;
      if (left === 0) await finish();
      if (!chunk || (left === 0 && isLast)) await confirm();
      if (!chunk) return;
      yield chunk;
    }
  }
}
