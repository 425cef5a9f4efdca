import { StorageError } from '../../src/core/errors.js';
import type { Location } from '../../src/core/location.js';
import { checkOptions, count, type SchemaOf } from '../../src/core/schema.js';
import { aimSchema, operationsOf, urlTest } from './aim.js';
import { checkFailure, failureSchema, momentOf, needsBody, operationsFor } from './failure.js';
import type { Failure, Fault, Moment, Request, Saboteur, StorageOperation, Strike } from './types.js';

const faultSchema: SchemaOf<Fault> = { ...aimSchema, ...failureSchema, skip: count };

/** Strikes with one failure, as often as it may, the requests that `picks` chooses. */
export class Repeater implements Saboteur {
  hits = 0;

  constructor(
    private readonly failure: Failure,
    private readonly picks: (request: Request) => boolean,
    private readonly origin: string,
    private toSkip = 0,
  ) {}

  get isSpent(): boolean {
    return this.hits >= (this.failure.times ?? Infinity);
  }

  marks(request: Request): number[] {
    const moment = momentOf(this.failure, request);
    return typeof moment === 'number' && !this.isSpent && this.picks(request) ? [moment] : [];
  }

  strike(request: Request, moment: Moment): Strike | undefined {
    if (this.isSpent || momentOf(this.failure, request) !== moment || !this.picks(request)) return undefined;
    if (this.toSkip-- > 0) return undefined;
    this.hits++;
    return { ...this.failure, origin: this.origin };
  }
}

/** What `fail` sets up. */
export class AimedFault extends Repeater {
  readonly #operations: readonly StorageOperation[];
  readonly #isAt: (at: Location) => boolean;

  constructor(fault: Fault) {
    checkOptions(fault, faultSchema);
    checkFailure(fault);
    const operations = operationsOfFault(fault);
    const isAt = urlTest(fault.url);
    const picks = ({ call, at, to }: Request) =>
      operations.includes(call.operation) && (isAt(at) || (to !== undefined && isAt(to)));
    super({ ...fault }, picks, 'injected fault', fault.skip);
    this.#operations = operations;
    this.#isAt = isAt;
  }

  awaits(operation: StorageOperation, at?: Location): boolean {
    return !this.isSpent && this.#operations.includes(operation) && (!at || this.#isAt(at));
  }
}

function operationsOfFault(fault: Fault): readonly StorageOperation[] {
  const possible = operationsFor(fault);
  if (fault.operation === undefined) return needsBody(fault) && fault.part === undefined ? ['read'] : possible;
  const impossible = operationsOf(fault).find((operation) => !possible.includes(operation));
  if (!impossible) return operationsOf(fault);
  const reason = `this fault could never strike a ${impossible}, only a ${possible.join(' or ')}`;
  throw new StorageError('INVALID_ARGUMENT', reason, { option: 'operation' });
}
