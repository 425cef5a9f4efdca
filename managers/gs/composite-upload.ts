import { hash } from 'node:crypto';
import { hasCode, ifFound, type StorageError } from '../../src/core/errors.js';
import { inLanes } from '../../src/core/lanes.js';
import type { Location } from '../../src/core/location.js';
import type { Entry, Part, Upload } from '../../src/core/manager.js';
import { tidy } from '../common/staged.js';
import { type Api, type GsCall, objectPath } from './api.js';
import { combineCrcs, crc32c, encodeCrc } from './crc32c.js';
import { statusOf, uploadLost, writeError } from './errors.js';
import { type Destination, getObject, insertObject } from './objects.js';
import type { GsOptions } from './options.js';
import { type Parts, REQUESTS_AT_ONCE } from './parts.js';
import { checkStored, RESOURCE_FIELDS, type Resource, toEntry } from './resource.js';

const MAX_SOURCES = 32;

/** A temporary object whose checksum the server has confirmed. */
interface Component {
  name: string;
  generation: string;
  size: number;
  crc: number;
}

/** Sends each part as a temporary object, and has the server join them. */
export class CompositeUpload implements Upload<GsOptions> {
  readonly resumable: boolean;
  readonly #parts: Parts;
  /** By label: the level in the tree of compositions, and the place within it. */
  readonly #components = new Map<string, Component>();
  readonly #leaves: Component[] = [];
  #triedToCommit = false;
  #result: Resource | undefined;

  constructor(
    private readonly api: Api,
    private readonly to: Destination,
    parts: Parts,
  ) {
    this.resumable = to.resumeId !== undefined;
    this.#parts = parts;
  }

  async put({ number, data }: Part & { data: Uint8Array }, call: GsCall): Promise<void> {
    const crc = crc32c(data);
    const insert = (to: Destination) => insertObject(this.api, to, data, encodeCrc(crc), call);
    this.#leaves[number - 1] = await this.#component(`0-${number}`, { size: data.length, crc }, insert, call, data);
  }

  async commit(call: GsCall): Promise<Entry> {
    this.#result ??= await this.#join(call);
    const failure = await tidy(call, async (newCall) => {
      await this.#parts.remove(newCall);
      await this.#parts.removeOutdated(newCall);
    });
    if (failure)
      process.emitWarning(`${this.to.at} is complete, but its parts ${this.#parts.url}.* remain: ${failure.message}`);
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
      if (!repeated || !mayBeOurOwnDoing(error)) throw error;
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
    data?: Uint8Array,
  ): Promise<Component> {
    const make = async (at: Location) => {
      const { storageClass } = this.to.resource;
      const resource = { contentType: 'application/octet-stream', storageClass, metadata: this.#parts.metadata };
      const to = { at, path: objectPath(at), resource, ifAbsent: true, ifGenerationMatch: '0', headers: {} };
      return write(to).catch(async (error) => {
        if (!mayBeOurOwnDoing(error)) throw error;
        // Another process that resumes the same upload may have made it, and removed it again.
        const stored = await ifFound(getObject(this.api, at, call));
        if (!stored) throw uploadLost(error);
        return checkStored(stored, encodeCrc(content.crc));
      });
    };
    // What was composed has no MD5 to be judged by, and costs little to compose again.
    const fits = (kept: Resource) => data !== undefined && kept.md5Hash === hash('md5', data, 'base64');
    const { name, generation } =
      this.#components.get(label) ??
      (await this.#parts.reuse(label, fits, call)) ??
      (await this.#parts.make(label, make));
    const component = { name, generation, ...content };
    this.#components.set(label, component);
    return component;
  }

  async #compose(to: Destination, sources: readonly Component[], call: GsCall): Promise<Resource> {
    const crc = encodeCrc(sum(sources).crc);
    const query = { ifGenerationMatch: to.ifGenerationMatch, fields: RESOURCE_FIELDS };
    const sourceObjects = sources.map(({ name, generation }) => ({ name, generation }));
    const json = { sourceObjects, destination: { ...to.resource, crc32c: crc } };
    const request = { method: 'POST', path: `${to.path}/compose`, query, json, crc32c: crc } as const;
    try {
      // Sources that go with the composition are not soft-deleted, and so are not billed any longer.
      const composed = await this.api
        .json<Resource>({ ...request, json: { ...json, deleteSourceObjects: true } }, call)
        .catch((error) => (statusOf(error) === 403 ? this.api.json<Resource>(request, call) : Promise.reject(error)));
      return checkStored(composed, crc);
    } catch (error) {
      throw statusOf(error) === 404 ? uploadLost(error as StorageError) : writeError(error, to);
    }
  }
}

/** A request whose reply was lost may have made the object, and used up its sources. */
function mayBeOurOwnDoing(error: unknown): boolean {
  return hasCode(error, 'ALREADY_EXISTS', 'PRECONDITION_FAILED') || statusOf(error) === 404;
}

function sum(components: readonly Component[]): Pick<Component, 'size' | 'crc'> {
  return components.reduce(
    (whole, { size, crc }) => ({ size: whole.size + size, crc: combineCrcs(whole.crc, crc, size) }),
    { size: 0, crc: 0 },
  );
}
