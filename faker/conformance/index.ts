import type { Manager } from '../../src/core/manager.js';
import type { Service } from '../../src/core/service.js';
import { attributeCases } from './attributes.js';
import { type Case, Skip } from './case.js';
import { conditionCases } from './conditions.js';
import { copyCases } from './copying.js';
import { deleteCases } from './deleting.js';
import { errorCases } from './errors.js';
import { failedWriteCases } from './failed-writes.js';
import { linkCases } from './links.js';
import { listCases } from './listing.js';
import { managerCases } from './manager.js';
import { moveCases } from './moving.js';
import { nameCases } from './names.js';
import { ownershipCases } from './ownership.js';
import { readCases } from './reading.js';
import { Store } from './store.js';
import { writeCases } from './writing.js';

/** The store that one case runs against. */
export interface ConformanceSubject {
  fs: Service;
  /** A new, empty directory, ending in `/`. */
  url: string;
  /** A manager of the store, for the cases that call it directly. Without it they are skipped. */
  manager?: Manager;
  /** Cases that this server cannot pass, by name, each with its reason. */
  skip?: Readonly<Record<string, string>>;
  /** Called after the case, whatever its outcome. */
  teardown?(): unknown;
}

/** The test runner's own functions, and a source of subjects. */
export interface ConformanceOptions {
  describe(name: string, body: () => void): unknown;
  it(name: string, body: (...context: unknown[]) => Promise<void>): unknown;
  /** Called once for each case. */
  setup(): ConformanceSubject | Promise<ConformanceSubject>;
}

const TOPICS: Record<string, readonly Case[]> = {
  writing: writeCases,
  reading: readCases,
  ownership: ownershipCases,
  names: nameCases,
  listing: listCases,
  copying: copyCases,
  moving: moveCases,
  deleting: deleteCases,
  'failed writes': failedWriteCases,
  conditions: conditionCases,
  attributes: attributeCases,
  links: linkCases,
  errors: errorCases,
  'the manager itself': managerCases,
};

const CASE_NAMES = new Set(Object.values(TOPICS).flatMap((cases) => cases.map(({ name }) => name)));

/** For vitest and jest, whose default of five seconds is too short for a distant store. node:test ignores it. */
const TIMEOUT_MILLISECONDS = 120_000;

/**
 * Declares the tests that every store must pass, under vitest, node:test or jest.
 * A case that needs what `fs.capabilities(url)` lacks is skipped, with its reason.
 */
export function conformance({ describe, it, setup }: ConformanceOptions): void {
  for (const [topic, cases] of Object.entries(TOPICS)) {
    describe(`conformance: ${topic}`, () => {
      for (const each of cases) {
        // With a named parameter, jest would wait for a `done` callback.
        const body = async (...[context]: unknown[]) => {
          const reason = await runOrSkip(each, await setup());
          if (reason !== undefined) reportSkip(context, each.name, reason);
        };
        Reflect.apply(it, undefined, [each.name, body, TIMEOUT_MILLISECONDS]);
      }
    });
  }
}

/** Resolves to the reason if the case is skipped. */
async function runOrSkip({ name, needs, run }: Case, subject: ConformanceSubject): Promise<string | undefined> {
  const { fs, url, skip = {} } = subject;
  try {
    if (!url.endsWith('/')) throw new TypeError('the url from setup() must end in "/"');
    const unknown = Object.keys(skip).find((skipped) => !CASE_NAMES.has(skipped));
    if (unknown !== undefined) throw new TypeError(`setup() skips "${unknown}", but no case has that name`);
    const abilities = await fs.capabilities(url);
    const reason = skip[name] ?? needs.map((need) => need(abilities)).find((lack) => lack !== undefined);
    if (reason === undefined) await run(new Store(fs, url, abilities, subject.manager));
    return reason;
  } catch (error) {
    if (error instanceof Skip) return error.message;
    throw error;
  } finally {
    await subject.teardown?.();
  }
}

function reportSkip(context: unknown, name: string, reason: string): void {
  const runner = context as { skip?: unknown } | undefined;
  if (typeof runner?.skip === 'function') runner.skip(reason);
  else process.stderr.write(`Skipped "${name}": ${reason}\n`);
}
