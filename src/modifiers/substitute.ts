import type { Body } from '../core/object.js';
import { KIB } from '../core/options.js';

/** Small enough for its string to be cheap to collect. */
const PIECE = 64 * KIB;

/** What to look for in bytes, and what to put in its place. All its strings hold one byte a character. */
export interface Substitution {
  /** Global, and never matching the empty string. */
  pattern: RegExp;
  /** The most bytes that a match can have. */
  longest: number;
  replacement(match: RegExpExecArray): string;
}

/** A string with one character for each byte of `data`; text is taken as UTF-8. */
export function byteString(data: string | Uint8Array): string {
  return Buffer.from(data).toString('latin1');
}

/** Replaces matches in one pass. The result does not depend on how `body` is cut into chunks. */
export async function* substitute(body: Body, substitution: Substitution): Body {
  let held: Buffer = Buffer.alloc(0);
  const step = Math.max(PIECE, substitution.longest);
  for await (const chunk of body) {
    for (let at = 0; at < chunk.length; at += step) {
      const bytes = Buffer.concat([held, chunk.subarray(at, at + step)]);
      held = yield* rewrite(bytes, bytes.length - substitution.longest + 1, substitution);
    }
  }
  yield* rewrite(held, held.length, substitution);
}

/** Deals with the matches that start before `settled`, which later bytes cannot change. Returns what is left. */
async function* rewrite(bytes: Buffer, settled: number, { pattern, replacement }: Substitution) {
  if (settled <= 0) return bytes;
  const text = bytes.toString('latin1');
  let output = '';
  let done = 0;
  for (;;) {
    // Set each time, as other streams use the pattern while this one waits.
    pattern.lastIndex = done;
    const match = pattern.exec(text);
    if (!match || match.index >= settled) break;
    output += text.slice(done, match.index) + replacement(match);
    done = match.index + match[0].length;
    if (output.length < PIECE) continue;
    yield Buffer.from(output, 'latin1');
    output = '';
  }
  const end = Math.max(done, settled);
  const rest = Buffer.from(bytes.subarray(end));
  const last = done === 0 ? bytes.subarray(0, end) : Buffer.from(output + text.slice(done, end), 'latin1');
  if (last.length > 0) yield last;
  return rest;
}
