import { sleep } from '../../src/core/abort.js';
import { inLanes } from '../../src/core/lanes.js';
import type { Location } from '../../src/core/location.js';
import { stagingName, stagingPrefix, stagingPrefixOf } from '../../src/core/staging-name.js';
import type { Api, GsCall } from './api.js';
import { deleteObject, objectsFrom } from './objects.js';

/** Where a bucket holds the parts of parallel uploads: one prefix, which a lifecycle rule can name. */
export const PARTS_PREFIX = '.afs-parts/';

export const REQUESTS_AT_ONCE = 16;
/** How long a request that we cut off may still take effect, in milliseconds. */
const LATE_ARRIVAL = 1000;

/** The temporary objects of one upload. */
export class Parts {
  readonly #stem: Location;
  /** What may exist, by name, and whether a request to make it may still be on its way. */
  readonly #made = new Map<string, boolean>();

  constructor(
    private readonly api: Api,
    at: Location,
  ) {
    this.#stem = at.withPath(PARTS_PREFIX + stagingName(at.path));
  }

  /** What all their URLs start with. */
  get url(): string {
    return String(this.#stem);
  }

  /** Runs a request that makes the object `label`, and remembers to remove it whatever the outcome. */
  async make<T>(label: string, request: (at: Location) => Promise<T>): Promise<T> {
    const name = `${this.#stem.path}.${label}`;
    this.#made.set(name, true);
    const result = await request(this.#stem.withPath(name));
    this.#made.set(name, false);
    return result;
  }

  /** May be repeated after a failure, and goes on with what is left. */
  async remove(callForEach: () => GsCall): Promise<void> {
    const remove = (name: string) => deleteObject(this.api, this.#stem.withPath(name), callForEach());
    await inLanes([...this.#made], REQUESTS_AT_ONCE, async ([name, inDoubt]) => {
      await remove(name);
      if (!inDoubt) this.#made.delete(name);
    });
    if (this.#made.size === 0) return;
    await sleep(LATE_ARRIVAL, callForEach().signal);
    await inLanes([...this.#made.keys()], REQUESTS_AT_ONCE, remove);
    this.#made.clear();
  }
}

/** Removes the parts of all uploads to these objects. */
export async function discardParts(api: Api, targets: readonly Location[], call: GsCall): Promise<void> {
  for (const first of new Map(targets.map((at) => [at.authority, at])).values()) {
    const inBucket = targets.filter(({ authority }) => authority === first.authority);
    const wanted = new Set<string | undefined>(inBucket.map(({ path }) => stagingPrefix(path)));
    for await (const { name } of objectsFrom(api, first, PARTS_PREFIX, call)) {
      if (wanted.has(stagingPrefixOf(stemOf(name) ?? ''))) await deleteObject(api, first.withPath(name), call);
    }
  }
}

/** If `name` is that of a part: the staging name that all the parts of its upload share. */
export function stemOf(name: string): string | undefined {
  const stem = name.startsWith(PARTS_PREFIX) && /^(.*)\.\d+-\d+$/.exec(name.slice(PARTS_PREFIX.length))?.[1];
  return stem && stagingPrefixOf(stem) ? stem : undefined;
}
