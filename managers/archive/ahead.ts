import type { Sequence } from '../../src/core/sequences.js';

/** The results of `start` for each item, in order. Work is started ahead until the items under way weigh `most`. */
export async function* workAhead<T, R>(
  items: Sequence<T>,
  start: (item: T) => Promise<R>,
  most: number,
  weigh: (item: T) => number = () => 1,
): AsyncIterable<R> {
  const underWay: { result: Promise<R>; weight: number }[] = [];
  let total = 0;
  for await (const item of items) {
    const work = { result: start(item), weight: weigh(item) };
    // It is awaited in its turn, which may never come.
    work.result.catch(() => {});
    underWay.push(work);
    total += work.weight;
    for (let first = underWay[0]; first && total >= most; first = underWay[0]) {
      underWay.shift();
      total -= first.weight;
      yield first.result;
    }
  }
  for (const { result } of underWay) yield result;
}
