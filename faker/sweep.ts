import { StorageError } from '../src/core/errors.js';
import { checkOptions, listOf, object } from '../src/core/schema.js';
import { checkFailure, failureSchema, momentOf } from './faults/failure.js';
import { Repeater } from './faults/fault.js';
import { type Identity, Tally } from './faults/tally.js';
import type { Failure, Moment, Request, Saboteur, StorageCall, Strike } from './faults/types.js';
import { checkScenario, play, type Scenario } from './scenario.js';

/** A scenario in which each step fails in turn. */
export interface SweepScenario<Result = unknown> extends Scenario<Result> {
  /**
   * The ways to fail each step, where it can fail so. Without `times`, the step's retries fail too.
   * Default: one `UNAVAILABLE` that the service does not retry.
   */
  faults?: readonly Failure[];
}

/** What a sweep did. */
export interface SweepReport {
  /** The requests of the run in which nothing failed. */
  steps: StorageCall[];
  /** Runs in which a step was failed. */
  runs: number;
  /** Steps that did not come again when it was their turn to fail, as the scenario does not always do the same. */
  missed: StorageCall[];
}

interface Step extends Identity {
  request: Request;
  /** From 1, in the order in which they began. */
  number: number;
}

const FOR_GOOD: Failure = {
  error: new StorageError('UNAVAILABLE', 'this step was failed by sweep()', { retryable: false }),
  times: 1,
};

/**
 * Plays a scenario once to find its requests, and then again for each, with that one failing.
 * It rejects with an `InvariantError` that names the step after which `check` failed.
 */
export async function sweep<Result>(scenario: SweepScenario<Result>): Promise<SweepReport> {
  checkScenario(scenario, { faults: listOf(object) });
  const { faults = [FOR_GOOD] } = scenario;
  for (const failure of faults) {
    checkOptions(failure, failureSchema, 'faults.');
    checkFailure(failure);
  }
  const { steps } = await rehearse(scenario);
  const report: SweepReport = { steps: steps.map(({ request }) => request.call), runs: 0, missed: [] };
  for (const { request, number, name } of steps) {
    for (const failure of faults.filter((each) => momentOf(each, request) !== undefined)) {
      const { call } = request;
      const when = `when step ${number} of ${steps.length} (${describe(call)}) met the fault "${failure.effect ?? 'error'}"`;
      const reaches = async (isTarget: (step: Step) => boolean) => {
        const stalker = new Stalker({ failure, isTarget });
        await play(scenario, stalker, { when, step: { ...call, number } });
        return stalker.target !== undefined;
      };
      // By name where that holds, since concurrent steps change places; by number where names are made up anew.
      if ((await reaches((step) => step.name === name)) || (await reaches((step) => step.number === number)))
        report.runs++;
      else if (!report.missed.includes(call)) report.missed.push(call);
    }
  }
  return report;
}

async function rehearse(scenario: Scenario): Promise<Stalker> {
  const stalker = new Stalker();
  const outcome = await play(scenario, stalker, { when: 'with no step failing' });
  if (!outcome.ok) throw outcome.error;
  if (stalker.steps.length > 0) return stalker;
  throw new TypeError('run() made no request: it must use the service that it is given, and await its calls');
}

/** Numbers the requests of a run, and strikes one of them with its repeats. */
class Stalker implements Saboteur {
  readonly steps: Step[] = [];
  target: Step | undefined;
  readonly #tally = new Tally();
  readonly #doomed = new WeakSet<Request>();
  readonly #repeater: Repeater | undefined;

  constructor(private readonly plan?: { failure: Failure; isTarget(step: Step): boolean }) {
    this.#repeater = plan && new Repeater(plan.failure, (request) => this.#doomed.has(request), 'sweep');
  }

  marks(request: Request): number[] {
    return this.#repeater?.marks(request) ?? [];
  }

  strike(request: Request, moment: Moment): Strike | undefined {
    if (moment === 'before' && !request.at.container) {
      const step = { ...this.#tally.count(request), request, number: this.steps.length + 1 };
      this.steps.push(step);
      if (this.plan?.isTarget(step)) this.target = step;
      if (step.key === this.target?.key) this.#doomed.add(request);
    }
    return this.#repeater?.strike(request, moment);
  }
}

function describe({ operation, url, to, step, part }: StorageCall): string {
  return [operation, url, to && `to ${to}`, step && `[${[step, part].join(' ').trim()}]`].filter(Boolean).join(' ');
}
