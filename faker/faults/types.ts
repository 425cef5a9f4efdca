import type { ErrorCode } from '../../src/core/errors.js';
import type { Location } from '../../src/core/location.js';
import type { Part, Range, Upload } from '../../src/core/manager.js';
import type { Span } from '../../src/stream/range-scheduler.js';

export const OPERATIONS = ['stat', 'list', 'read', 'write', 'delete', 'copy', 'move'] as const;
export const EFFECTS = [
  'error',
  'truncate',
  'stall',
  'corrupt',
  'replace',
  'lost-reply',
  'throttle',
  'latency',
] as const;

/** A kind of request to a store. `copy` and `move` are those that the store does by itself. */
export type StorageOperation = (typeof OPERATIONS)[number];

/**
 * What a fault does to a request.
 *
 * - `error`: fails it.
 * - `truncate`: ends its body early, with no error.
 * - `stall`: makes it time out, at once.
 * - `corrupt`: flips one byte.
 * - `replace`: overwrites the object while it is being read.
 * - `lost-reply`: lets the change take effect, and then fails.
 * - `throttle`: turns it away as a 429 or 503 does.
 * - `latency`: makes it wait, in real time.
 */
export type Effect = (typeof EFFECTS)[number];

/** One request to a store. Each retry is another. URLs hold no secrets. */
export interface StorageCall {
  operation: StorageOperation;
  url: string;
  /** For `copy` and `move`: the destination. */
  to?: string;
  /** For a write that is not of a whole file in one request. */
  step?: 'start' | 'part' | 'commit' | 'abort' | 'mkdir' | 'symlink' | 'attributes';
  /** From 1. */
  part?: number;
  /** What a read asked for, unless that is the whole file. */
  range?: Range;
  /** Bytes that a write carried. */
  size?: number;
  /** What a fault did to it. */
  fault?: Effect;
  /** Why it failed, by a fault or not. */
  error?: ErrorCode;
}

/** What goes wrong, and where in a request. */
export interface Failure {
  /** Default: `error`. */
  effect?: Effect;
  /** For `error` and `lost-reply`. An Error that is no `StorageError` is the cause of an `UNKNOWN`. Default: `UNAVAILABLE`. */
  error?: ErrorCode | Error;
  /** Strikes at this position in the file, once the bytes before it have passed. A file that ends there is spared. */
  afterBytes?: number;
  /** Strikes the write of this part, from 1. A file that is written in one request is its own part 1. */
  part?: number;
  /** Requests to strike. Default: all. */
  times?: number;
  /** Milliseconds: the wait for `latency` (default: 10; `Infinity` waits for an abort), or `Retry-After` for `throttle`. */
  delay?: number;
  /** For `replace`: the new content. Default: other bytes, as many. */
  data?: string | Uint8Array;
}

/** Which requests are meant. Left out, all are. */
export interface Aim {
  operation?: StorageOperation | readonly StorageOperation[];
  /**
   * A URL or path, a glob, or a predicate that gets the URL as `object.url` has it. One that ends in `/` takes all that
   * is inside, and one with no `/` is a name in any directory.
   */
  url?: string | URL | ((url: string) => boolean);
}

/** A failure, and the requests that it is for. */
export interface Fault extends Aim, Failure {
  /** Requests that it would strike, to let through first. */
  skip?: number;
}

/** A fault that is in force. */
export interface FaultHandle extends Disposable {
  /** How often it has struck. */
  readonly hits: number;
  remove(): void;
}

/** An upload that can tell which parts take no request, as an earlier run has sent them. */
export interface FakeUpload extends Upload {
  holds?(part: Part & { data: Uint8Array }): boolean;
}

/** A request as faults see it. */
export interface Request {
  call: StorageCall;
  at: Location;
  to?: Location;
  /** The bytes of the file that it carries. A read has them once it is answered. */
  span?: Span;
  /** For a read that is answered. */
  fileSize?: number;
  /** A read for more of a file that is open already. */
  isFollowUp?: boolean;
}

/** Before a request is made, at a position in its bytes, or after it has taken effect. */
export type Moment = 'before' | number | 'after';

/** One hit. */
export interface Strike extends Failure {
  /** What to say of it in an error. */
  origin: string;
}

/** Decides what goes wrong. */
export interface Saboteur {
  /** The positions at which it might strike. It is asked for each chunk, and may give some outside it. */
  marks(request: Request, chunk: Span): number[];
  /** Counts a hit, if it gives one. */
  strike(request: Request, moment: Moment): Strike | undefined;
  /** Whether it waits for this request at `at`; with `at` left out, for one anywhere. */
  awaits?(operation: StorageOperation, at?: Location): boolean;
}
