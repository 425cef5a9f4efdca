import { createHash } from 'node:crypto';
import { hasCode, ifFound, StorageError } from '../../core/errors.js';
import { type Location, withoutSlash } from '../../core/location.js';
import type { Call, Capabilities, Entry, ListCall, Manager, Page } from '../../core/manager.js';
import type { Attributes } from '../../core/object.js';
import { MIB } from '../../core/options.js';
import { stagingName } from '../../core/staging-name.js';
import { Caller, type CallerSettings } from '../../stream/caller.js';
import { digestOf } from '../../stream/digest.js';
import { Reader, type ReadRequest } from '../../stream/reader.js';
import { widthUnder } from '../../stream/throttle.js';
import { USUAL_WIDTH } from '../../stream/width.js';
import { openFromEnd } from './from-end.js';
import type { AnyOptions } from './layers.js';

const DIRECTORY: Entry = { type: 'directory' };

/** Finds the store for each URL of one side of an operation. */
export type Side = (at: Location) => Promise<Store>;

/** A manager as one side of one operation sees it: with its options in force, and every call retried. */
export class Store extends Caller {
  readonly capabilities: Capabilities;

  constructor(
    manager: Manager,
    settings: CallerSettings,
    /** All layers merged. */
    readonly options: AnyOptions,
    /** What this call itself asked for, which must be honoured or refused. */
    readonly asked: AnyOptions,
    private readonly side: Side,
    readonly hasNoAliases = false,
  ) {
    super(manager, settings);
    this.capabilities = manager.capabilities;
  }

  /** The store for another URL of the same side, which a longer base may give other options. */
  for(at: Location): Promise<Store> {
    return this.side(at);
  }

  stat(at: Location, follow = false): Promise<Entry> {
    return this.call(at, (call) => this.manager.stat(at, { ...call, follow }), { name: 'stat', readOnly: true });
  }

  /** Describes what a user's URL means: a key or else a prefix, and with a final slash only a directory. */
  async find(at: Location, follow = false): Promise<Entry> {
    const { directories } = this.capabilities;
    if (directories === 'none') return this.stat(at);
    if (directories === 'prefixes') {
      return at.namesDirectory ? this.#findPrefix(at) : this.stat(at).catch((error) => this.prefixInstead(at, error));
    }
    const entry = await this.stat(at.asFile(), follow || at.namesDirectory);
    if (entry.type === 'directory' || !at.namesDirectory) return entry;
    throw new StorageError('NOT_FOUND', 'this is a file, not a directory', { url: String(at) });
  }

  /** After a key gave `error`, looks for a prefix of its name. A policy may deny the key and yet allow the prefix. */
  async prefixInstead(at: Location, error: unknown): Promise<Entry> {
    if (this.capabilities.directories !== 'prefixes' || !hasCode(error, 'NOT_FOUND', 'PERMISSION_DENIED')) throw error;
    try {
      return (await this.hasKeysUnder(at)) ? DIRECTORY : Promise.reject(error);
    } catch (listing) {
      // A role that may only read keys has still been told that this one is missing.
      throw hasCode(listing, 'PERMISSION_DENIED') ? error : listing;
    }
  }

  page(at: Location, query: Omit<ListCall, keyof Call>): Promise<Page> {
    const manager = this.managerWith('list', at);
    const request = async (call: Call) => {
      const page = await manager.list(at, { ...call, ...query });
      if (page.cursor === undefined || page.cursor !== query.cursor) return page;
      throw new StorageError('CORRUPT', 'the store gave the same page of a listing again');
    };
    return this.call(at, request, { name: 'list', readOnly: true });
  }

  /** Whether a listing of `at` may stop once it is past what is needed. */
  async seeks(at: Location): Promise<boolean> {
    const isOrdered = this.manager.isOrdered?.bind(this.manager);
    if (!this.capabilities.seeks) return false;
    return !isOrdered || this.call(at, (call) => isOrdered(at, call), { readOnly: true });
  }

  /** Opens a file with this side's tuning. */
  open(at: Location, request: ReadRequest): Promise<Reader> {
    // Under a throttle, more connections would only fill their buffers at full speed.
    const width = widthUnder(this.settings.throttles.read, 4 * MIB);
    const {
      chunks = width < (this.capabilities.connections ?? USUAL_WIDTH) ? width : undefined,
      chunkSize,
      readAhead,
    } = this.options;
    const { start } = request;
    const tuned = { chunks, chunkSize, readAhead, ...request };
    return typeof start === 'number' && start < 0 ? openFromEnd(this, at, -start, tuned) : Reader.open(this, at, tuned);
  }

  /** The digest of a file's content, in hexadecimal. */
  async digest(at: Location, algorithm: string, request: ReadRequest = {}): Promise<string> {
    const reader = await this.open(at, request);
    return digestOf(reader.body(), createHash(algorithm)).finally(() => reader.close());
  }

  mkdir(at: Location, attributes: Attributes): Promise<void> {
    const manager = this.managerWith('mkdir', at);
    return this.call(at, (call) => manager.mkdir(at.asDirectory(), { ...call, attributes }));
  }

  /** A store may have to rewrite all `size` bytes of the file for this. */
  setAttributes(at: Location, attributes: Attributes, size?: number): Promise<void> {
    const manager = this.managerWith('setAttributes', at);
    return this.call(at, (call) => manager.setAttributes(at, { ...call, attributes }), { silentWork: size });
  }

  /** Removes from a real directory what our writers left there, if they are known to have ended. It never fails. */
  async removeAbandoned(directory: Location): Promise<void> {
    const discard =
      this.capabilities.directories === 'real' ? this.manager.discardStaged?.bind(this.manager) : undefined;
    // A new name is a file that has nothing staged, so only what is abandoned beside it goes.
    if (discard)
      await this.call(directory, (call) => discard([directory.child(stagingName(''))], call)).catch(() => {});
  }

  /** The same store for undoing something, which goes on after an abort. */
  forCleanUp(): Store {
    const store: Store = new Store(this.manager, this.cleanUpSettings(), this.options, this.asked, async () => store);
    return store;
  }

  /** One text for all the names of a place. What is inside it starts with that text and `/`. */
  async identify(at: Location, follow = false): Promise<string> {
    const { manager } = this;
    const { container, scheme, authority, query } = at;
    const path = withoutSlash(at.path);
    if (container)
      return withoutSlash(`${await (await this.for(container)).identify(container, true)}/${scheme}:/${path}`);
    if (!manager.identify) return withoutSlash(`${scheme}://${authority.replace(/^.*@/, '')}/${path}`) + query;
    const identify = manager.identify.bind(manager);
    return this.call(at, (call) => identify(at.asFile(), { ...call, follow }), { readOnly: true });
  }

  /** The file or link at exactly `at`, or the real directory. */
  existing(at: Location): Promise<Entry | undefined> {
    return ifFound(this.stat(at));
  }

  async #findPrefix(at: Location): Promise<Entry> {
    if ((await this.hasKeysUnder(at)) || at.path === '') return DIRECTORY;
    throw new StorageError('NOT_FOUND', 'nothing has this prefix', { url: String(at) });
  }

  async hasKeysUnder(at: Location): Promise<boolean> {
    let cursor: string | undefined;
    do {
      const page = await this.page(at.asDirectory(), { deep: true, limit: 1, cursor });
      if (page.entries.length > 0) return true;
      cursor = page.cursor;
    } while (cursor !== undefined);
    return false;
  }
}
