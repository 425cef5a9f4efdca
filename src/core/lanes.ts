import { checkOptions, integer } from './schema.js';

const DEFAULT_LANES = 16;

/** The option `concurrency`, checked, or its default. */
export function laneCount(concurrency = DEFAULT_LANES): number {
  checkOptions({ concurrency }, { concurrency: integer(1) });
  return concurrency;
}

/** Runs `work` on up to `lanes` items at once. After a failure no more start, and it rejects once the rest have settled. */
export async function inLanes<Item>(
  items: Iterable<Item> | AsyncIterable<Item>,
  lanes: number,
  work: (item: Item) => Promise<unknown>,
): Promise<void> {
  const running = new Set<Promise<unknown>>();
  const failures: unknown[] = [];
  let wake = () => {};
  try {
    for await (const item of items) {
      const job = work(item)
        .catch((error) => failures.push(error))
        .then(() => {
          running.delete(job);
          wake();
        });
      running.add(job);
      if (running.size >= lanes) await new Promise<void>((resolve) => (wake = resolve));
      if (failures.length > 0) break;
    }
  } finally {
    await Promise.all(running);
  }
  if (failures.length > 0) throw failures[0];
}
