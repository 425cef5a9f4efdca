/** Items that come at once or in time. */
export type Sequence<T> = AsyncIterable<T> | Iterable<T>;

/** The first `count` items, and all of them still to come. */
export async function peek<T>(items: Sequence<T>, count = 1): Promise<{ head: T[]; all: Sequence<T> }> {
  if (!(Symbol.asyncIterator in items)) {
    const all = [...items];
    return { head: all.slice(0, count), all };
  }
  const iterator = items[Symbol.asyncIterator]();
  const head: T[] = [];
  while (head.length < count) {
    const { done, value } = await iterator.next();
    if (done) break;
    head.push(value);
  }
  return { head, all: followedBy([...head], iterator) };
}

export async function toArray<T>(items: Sequence<T>): Promise<T[]> {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}

/** `early`, and then the rest. It lets go of each early item as it gives it. */
export function followedBy<T>(early: T[], rest: AsyncIterator<T>): AsyncIterable<T> {
  early.reverse();
  const next = () => (early.length > 0 ? Promise.resolve({ value: early.pop() as T }) : rest.next());
  return { [Symbol.asyncIterator]: () => ({ next, return: rest.return?.bind(rest) }) };
}
