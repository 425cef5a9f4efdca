import { sleep } from '../../src/core/abort.js';
import { inLanes } from '../../src/core/lanes.js';
import type { Location } from '../../src/core/location.js';
import type { Leftover } from '../../src/core/manager.js';
import { stagingName, stagingPrefix, stagingPrefixOf } from '../../src/core/staging-name.js';
import { isAtOrUnder } from '../common/staged.js';
import type { Api, GsCall } from './api.js';
import { deleteObject, objectsFrom } from './objects.js';
import type { GsOptions } from './options.js';
import type { Resource } from './resource.js';

/** Where a bucket holds the parts of parallel uploads: one prefix, which a lifecycle rule can name. */
export const PARTS_PREFIX = '.afs-parts/';

export const REQUESTS_AT_ONCE = 16;
/** How long a request that we cut off may still take effect, in milliseconds. */
const LATE_ARRIVAL = 1000;
// The metadata of a part, as docs/stores/gs.md describes it.
const TARGET = 'afs1-target';
const RESUME = 'afs1-resume';

/** The temporary objects of one upload. */
export class Parts {
  /** What each of them carries. */
  readonly metadata: Record<string, string>;
  readonly #stem: Location;
  /** What may exist, by name, and whether a request to make it may still be on its way. */
  readonly #made = new Map<string, boolean>();
  /** What earlier runs of this upload left, by name. */
  readonly #kept = new Map<string, Resource>();
  /** The kept parts of uploads to the same object from other sources. */
  readonly #outdated: Resource[] = [];

  private constructor(
    private readonly api: Api,
    at: Location,
    resumeId: string | undefined,
  ) {
    const stem = resumeId ? `${stagingPrefix(at.path)}${resumeId.slice(0, 12)}.tmp` : stagingName(at.path);
    this.#stem = at.withPath(PARTS_PREFIX + stem);
    this.metadata = { [TARGET]: at.path, ...(resumeId && { [RESUME]: resumeId }) };
  }

  static async open(api: Api, at: Location, resumeId: string | undefined, call: GsCall): Promise<Parts> {
    const parts = new Parts(api, at, resumeId);
    if (!resumeId) return parts;
    for await (const part of objectsFrom(api, at, PARTS_PREFIX + stagingPrefix(at.path), call)) {
      if (!stemOf(part.name) || part.metadata?.[TARGET] !== at.path) continue;
      if (part.metadata[RESUME] === resumeId) {
        parts.#kept.set(part.name, part);
        parts.#made.set(part.name, false);
      } else if (part.metadata[RESUME]) parts.#outdated.push(part);
    }
    return parts;
  }

  /** What all their URLs start with. */
  get url(): string {
    return String(this.#stem);
  }

  /** The object `label` of an earlier run, if it `fits`. One that does not is deleted. */
  async reuse(label: string, fits: (kept: Resource) => boolean, call: GsCall): Promise<Resource | undefined> {
    const kept = this.#kept.get(`${this.#stem.path}.${label}`);
    if (!kept || fits(kept)) return kept;
    await deleteParts(this.api, this.#stem, [kept], () => call);
    this.#kept.delete(kept.name);
    return undefined;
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

  /** For after the commit. Any earlier, two uploads at once could take each other's parts away in turn. */
  removeOutdated(callForEach: () => GsCall): Promise<void> {
    return deleteParts(this.api, this.#stem, this.#outdated, callForEach);
  }
}

/** If `name` is that of a part: the staging name that all the parts of its upload share. */
export function stemOf(name: string): string | undefined {
  const stem = name.startsWith(PARTS_PREFIX) && /^(.*)\.\d+-\d+$/.exec(name.slice(PARTS_PREFIX.length))?.[1];
  return stem && stagingPrefixOf(stem) ? stem : undefined;
}

/** Removes the parts of the uploads to these objects, but for those that a later run could resume. */
export async function discardParts(api: Api, targets: readonly Location[], call: GsCall): Promise<void> {
  for (const first of new Map(targets.map((at) => [at.authority, at])).values()) {
    const inBucket = targets.filter(({ authority }) => authority === first.authority);
    const wanted = new Set<string | undefined>(inBucket.map(({ path }) => stagingPrefix(path)));
    for (const [stem, parts] of await partsByStem(api, first, call)) {
      if (wanted.has(stagingPrefixOf(stem)) && !parts[0]?.metadata?.[RESUME])
        await deleteParts(api, first, parts, () => call);
    }
  }
}

export async function leftoverParts(api: Api, at: Location, call: GsCall): Promise<Leftover<GsOptions>[]> {
  return [...(await partsByStem(api, at, call))]
    .filter(([, [first]]) => isAtOrUnder(at, first?.metadata?.[TARGET] ?? ''))
    .map(([stem, parts]) => ({
      at: at.withPath(PARTS_PREFIX + stem),
      size: parts.reduce((sum, { size }) => sum + Number(size), 0),
      modified: new Date(parts.reduce((latest, { updated }) => Math.max(latest, Date.parse(updated)), 0)),
      discard: (later) => deleteParts(api, at, parts, () => later),
    }));
}

async function partsByStem(api: Api, bucket: Location, call: GsCall): Promise<Map<string, Resource[]>> {
  const uploads = new Map<string, Resource[]>();
  for await (const part of objectsFrom(api, bucket, PARTS_PREFIX, call)) {
    const stem = stemOf(part.name);
    if (stem && !uploads.get(stem)?.push(part)) uploads.set(stem, [part]);
  }
  return uploads;
}

function deleteParts(api: Api, bucket: Location, parts: readonly Resource[], callForEach: () => GsCall): Promise<void> {
  return inLanes(parts, REQUESTS_AT_ONCE, ({ name }) => deleteObject(api, bucket.withPath(name), callForEach()));
}
