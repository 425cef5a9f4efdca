import { sleep } from '../../src/core/abort.js';
import { asStorageError, hasCode, ifFound, type StorageError } from '../../src/core/errors.js';
import { inLanes } from '../../src/core/lanes.js';
import type { Location } from '../../src/core/location.js';
import type { Entry, Part, Upload } from '../../src/core/manager.js';
import { type Api, type GsCall, objectPath } from './api.js';
import { combineCrcs, crc32c, encodeCrc } from './crc32c.js';
import { statusOf, uploadLost, writeError } from './errors.js';
import { type Destination, getObject, insertObject } from './objects.js';
import type { GsOptions } from './options.js';
import { Parts, REQUESTS_AT_ONCE } from './parts.js';
import { checkStored, RESOURCE_FIELDS, type Resource, toEntry } from './resource.js';

const MAX_SOURCES = 32;
/** Milliseconds before each try at removing the parts of an object that is committed. */
const TIDY_DELAYS = [0, 250, 1000, 4000];
const TIDY_TIMEOUT = 10_000;

/** A temporary object whose checksum the server has confirmed. */
interface Component {
  name: string;
  generation: string;
  size: number;
  crc: number;
}

/** Sends each part as a temporary object, and has the server join them. */
export class CompositeUpload implements Upload<GsOptions> {
  readonly #parts: Parts;
  /** By label: the level in the tree of compositions, and the place within it. */
  readonly #components = new Map<string, Component>();
  readonly #leaves: Component[] = [];
  #triedToCommit = false;
  #result: Resource | undefined;

  constructor(
    private readonly api: Api,
    private readonly to: Destination,
  ) {
    this.#parts = new Parts(api, to.at);
  }

  async put({ number, data }: Part & { data: Uint8Array }, call: GsCall): Promise<void> {
    const crc = crc32c(data);
    const insert = (to: Destination) => insertObject(this.api, to, data, encodeCrc(crc), call);
    this.#leaves[number - 1] = await this.#component(`0-${number}`, { size: data.length, crc }, insert, call);
  }

  async commit(call: GsCall): Promise<Entry> {
    this.#result ??= await this.#join(call);
    await this.#tidy(call);
    return toEntry(this.#result);
  }

  abort(call: GsCall): Promise<void> {
    return this.#parts.remove(() => call);
  }

  async #join(call: GsCall): Promise<Resource> {
    let sources = this.#leaves;
    for (let level = 1; sources.length > MAX_SOURCES; level++) sources = await this.#joinGroups(sources, level, call);
    const repeated = this.#triedToCommit;
    this.#triedToCommit = true;
    try {
      return await this.#compose(this.to, sources, call);
    } catch (error) {
      if (!repeated || !hasCode(error, 'ALREADY_EXISTS', 'PRECONDITION_FAILED')) throw error;
      // The condition may have failed on our own object, whose reply was lost.
      const stored = await ifFound(getObject(this.api, this.to.at, call));
      const { size, crc } = sum(sources);
      if (stored?.crc32c === encodeCrc(crc) && Number(stored.size) === size) return stored;
      throw error;
    }
  }

  async #joinGroups(sources: readonly Component[], level: number, call: GsCall): Promise<Component[]> {
    const joined = new Array<Component>(Math.ceil(sources.length / MAX_SOURCES));
    await inLanes(joined.keys(), REQUESTS_AT_ONCE, async (index) => {
      const group = sources.slice(index * MAX_SOURCES, (index + 1) * MAX_SOURCES);
      const compose = (to: Destination) => this.#compose(to, group, call);
      joined[index] = await this.#component(`${level}-${index + 1}`, sum(group), compose, call);
    });
    return joined;
  }

  /** Makes a temporary object once. It is never replaced, so a request that arrives late does no harm. */
  async #component(
    label: string,
    content: Pick<Component, 'size' | 'crc'>,
    write: (to: Destination) => Promise<Resource>,
    call: GsCall,
  ): Promise<Component> {
    const make = async (at: Location) => {
      const resource = { contentType: 'application/octet-stream', storageClass: this.to.resource.storageClass };
      const to = { at, path: objectPath(at), resource, ifAbsent: true, ifGenerationMatch: '0', headers: {} };
      const { name, generation } = await write(to).catch(async (error) => {
        if (!hasCode(error, 'ALREADY_EXISTS')) throw error;
        return checkStored(await getObject(this.api, at, call), encodeCrc(content.crc));
      });
      return { name, generation, ...content };
    };
    const component = this.#components.get(label) ?? (await this.#parts.make(label, make));
    this.#components.set(label, component);
    return component;
  }

  async #compose(to: Destination, sources: readonly Component[], call: GsCall): Promise<Resource> {
    const crc = encodeCrc(sum(sources).crc);
    const query = { ifGenerationMatch: to.ifGenerationMatch, fields: RESOURCE_FIELDS };
    const sourceObjects = sources.map(({ name, generation }) => ({ name, generation }));
    const json = { sourceObjects, destination: { ...to.resource, crc32c: crc } };
    try {
      const request = { method: 'POST', path: `${to.path}/compose`, query, json, crc32c: crc } as const;
      return checkStored(await this.api.json<Resource>(request, call), crc);
    } catch (error) {
      throw statusOf(error) === 404 ? uploadLost(error as StorageError) : writeError(error, to);
    }
  }

  /** The object is committed by now, so neither a failure nor an abort here may fail the write. */
  async #tidy(call: GsCall): Promise<void> {
    let failure: StorageError | undefined;
    for (const delay of TIDY_DELAYS) {
      await sleep(delay);
      try {
        return await this.#parts.remove(() => ({ ...call, signal: AbortSignal.timeout(TIDY_TIMEOUT) }));
      } catch (error) {
        failure = asStorageError(error);
        if (!failure.retryable && failure.code !== 'ABORTED') break;
      }
    }
    process.emitWarning(`${this.to.at} is complete, but its parts ${this.#parts.url}.* remain: ${failure?.message}`);
  }
}

function sum(components: readonly Component[]): Pick<Component, 'size' | 'crc'> {
  return components.reduce(
    (whole, { size, crc }) => ({ size: whole.size + size, crc: combineCrcs(whole.crc, crc, size) }),
    { size: 0, crc: 0 },
  );
}
