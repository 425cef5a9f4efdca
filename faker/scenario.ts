import { messageOf } from '../src/core/errors.js';
import { callback, checkOptions, integer, type Schema, type SchemaOf } from '../src/core/schema.js';
import { createFaker, type Faker, injectorOf } from './faker.js';
import { Chaos, type ChaosOptions, chaosSchema, randomSeed } from './faults/chaos.js';
import type { Saboteur, StorageCall } from './faults/types.js';

/** Code to put under faults, and what must hold whatever fails. Each run has a new faker. */
export interface Scenario<Result = unknown> {
  /** Default: `createFaker`. */
  create?(): Faker;
  /** Prepares the stores. Nothing in it fails. */
  setup?(fs: Faker): unknown;
  /** The code under test. It may reject. */
  run(fs: Faker): Result | Promise<Result>;
  /** Throws, or gives `false`, if the invariant is broken. Nothing in it fails. */
  check(fs: Faker, outcome: Outcome<Result>): unknown;
}

/** How `run` ended. */
export type Outcome<Result = unknown> =
  { ok: true; result: Result; error?: undefined } | { ok: false; error: unknown; result?: undefined };

/** An invariant was broken. `cause` is what `check` threw. */
export class InvariantError extends Error {
  override readonly name = 'InvariantError';
  /** The requests of the run that broke it. */
  declare readonly calls: StorageCall[];
  /** From `sweep`: the step that was failed. */
  declare readonly step?: StorageCall & { number: number };
  /** From `chaos`: the seed that repeats the run. */
  declare readonly seed?: number;
}

const scenarioSchema: SchemaOf<Scenario> = { create: callback, setup: callback, run: callback, check: callback };

export function checkScenario(scenario: Scenario, more: Schema): void {
  if (typeof scenario?.run !== 'function' || typeof scenario.check !== 'function') {
    throw new TypeError('expected a scenario: an object with the functions "run" and "check"');
  }
  checkOptions(scenario, { ...scenarioSchema, ...more });
}

/** Plays a scenario once, with `saboteur` at work during `run` alone. `blame` says what to report if `check` fails. */
export async function play<Result>(
  scenario: Scenario<Result>,
  saboteur: Saboteur,
  blame: { when: string } & Pick<InvariantError, 'step' | 'seed'>,
): Promise<Outcome<Result>> {
  const fs = (scenario.create ?? createFaker)();
  const { saboteurs } = injectorOf(fs);
  try {
    await scenario.setup?.(fs);
    fs.calls.length = 0;
    saboteurs.add(saboteur);
    const outcome = await settle(() => scenario.run(fs));
    saboteurs.clear();
    const calls = [...fs.calls];
    const verdict = await settle(() => scenario.check(fs, outcome));
    if (verdict.ok && verdict.result !== false) return outcome;
    const { when, ...details } = blame;
    const ending = outcome.ok ? 'succeeded' : `failed with: ${messageOf(outcome.error)}`;
    const message = `the invariant broke ${when}: ${verdict.ok ? 'check() gave false' : messageOf(verdict.error)}\nrun() ${ending}`;
    throw Object.assign(new InvariantError(message, { cause: verdict.error }), { calls, ...details });
  } finally {
    await fs.close();
  }
}

async function settle<T>(work: () => T | Promise<T>): Promise<Outcome<T>> {
  try {
    return { ok: true, result: await work() };
  } catch (error) {
    return { ok: false, error };
  }
}

/** A scenario under random faults. */
export interface ChaosScenario<Result = unknown> extends Scenario<Result>, ChaosOptions {
  /** Each has the seed after the last one's. Default: 20, or 1 with a `seed`. */
  runs?: number;
}

/** Plays a scenario under random faults. It rejects with an `InvariantError` that names the seed to repeat. */
export async function chaos<Result>(
  scenario: ChaosScenario<Result>,
): Promise<{ seed: number; runs: number; hits: number }> {
  checkScenario(scenario, { ...chaosSchema, runs: integer(1) });
  const {
    seed: first = randomSeed(),
    runs = scenario.seed === undefined ? 20 : 1,
    rate,
    effects,
    operation,
    url,
  } = scenario;
  let hits = 0;
  for (let seed = first; seed < first + runs; seed++) {
    const saboteur = new Chaos({ seed, rate, effects, operation, url });
    await play(scenario, saboteur, { when: `under chaos; repeat it with { seed: ${seed} }`, seed });
    hits += saboteur.hits;
  }
  return { seed: first, runs, hits };
}
