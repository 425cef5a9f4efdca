/** Items that come at once or in time. */
export type Sequence<T> = AsyncIterable<T> | Iterable<T>;

/** Calls `start` only when the first item is asked for. */
export async function* lazily<T>(start: () => AsyncIterable<T>): AsyncIterable<T> {
  yield* start();
}

/** The first item, and all of them still to come. */
export async function peek<T>(items: AsyncIterable<T>): Promise<{ first?: T; all: AsyncIterable<T> }> {
  const iterator = items[Symbol.asyncIterator]();
  const { done, value } = await iterator.next();
  return done ? { all: followedBy([], iterator) } : { first: value, all: followedBy([value], iterator) };
}

/** Takes items ahead until `other` settles, and then gives its result and all the items. */
export async function meanwhile<T, Other>(other: Promise<Other>, items: Sequence<T>): Promise<[Other, Sequence<T>]> {
  if (!(Symbol.asyncIterator in items)) return [await other, items];
  let waiting = true;
  const stop = () => {
    waiting = false;
  };
  other.then(stop, stop);
  const iterator = items[Symbol.asyncIterator]();
  const early: T[] = [];
  while (waiting) {
    const next = await iterator.next();
    if (next.done) break;
    early.push(next.value);
  }
  return [await other, followedBy(early, iterator)];
}

export async function toArray<T>(items: Sequence<T>): Promise<T[]> {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}

/** `early`, and then the rest. It lets go of each early item as it gives it. */
export async function* followedBy<T>(early: T[], rest: AsyncIterator<T>): AsyncIterable<T> {
  try {
    for (early.reverse(); early.length > 0; ) yield early.pop() as T;
    yield* { [Symbol.asyncIterator]: () => rest };
  } finally {
    await rest.return?.();
  }
}
