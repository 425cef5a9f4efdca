import { throwIfAborted } from '../../core/abort.js';
import { isPlainPath, isWithin } from '../../core/containment.js';
import { StorageError } from '../../core/errors.js';
import { baseName, type Location, parentPath } from '../../core/location.js';
import type { Batch, Entry } from '../../core/manager.js';
import { stagingName } from '../../core/staging-name.js';
import { startBatch } from '../store/put.js';
import type { Store } from '../store/store.js';

/** A directory that many objects are written into. It keeps them inside, and in an archive keeps them in order. */
export class Destination {
  readonly root: Location;
  /** Has the batch sort what it is given. Set it before the first change. */
  sorts = false;
  /** Paths that are being written under another name, with all that is inside them. */
  readonly redirects = new Map<string, string>();
  /** For each directory met so far: what was there before. */
  readonly #checked = new Map<string, Promise<Entry | undefined>>();
  #identity: Promise<string> | undefined;
  #batch: Promise<Batch> | undefined;
  #lastTurn: Promise<unknown> = Promise.resolve();

  constructor(
    readonly store: Store,
    root: Location,
    /** `durable` is for a batch. Without `throughLinks`, even a link that stays inside is not written through. */
    private readonly terms: { durable?: boolean; throughLinks: boolean } = { throughLinks: true },
  ) {
    this.root = root.asDirectory();
  }

  get isBatched(): boolean {
    return this.store.manager.startBatch !== undefined;
  }

  /** Only in a bucket are `..` and empty segments names like any other. */
  canHold(path: string): boolean {
    if (this.store.capabilities.directories === 'prefixes') return path !== '' || this.root.path !== '';
    return isPlainPath(path);
  }

  /** Where a relative path lands. */
  locate(path: string): Location {
    if (this.canHold(path)) return this.root.child(path);
    throw refusal(`the path ${JSON.stringify(path)} does not name a place inside the destination`);
  }

  /** From now on, has `path` written under a staging name beside it, which it returns. */
  redirect(path: string): string {
    const staged = this.redirects.get(path) ?? path.slice(0, path.lastIndexOf('/') + 1) + stagingName(baseName(path));
    this.redirects.set(path, staged);
    return staged;
  }

  /** The path to write to, which differs only under `redirects`. */
  redirected(path: string): string {
    for (let above = this.redirects.size > 0 ? path : ''; above !== ''; above = parentPath(above)) {
      const name = this.redirects.get(above);
      if (name !== undefined) return name + path.slice(above.length);
    }
    return path;
  }

  /**
   * Refuses a directory that is reached through a link which leads out of the root.
   * Where the store has links, it resolves to what was there when the directory was first checked.
   */
  async checkDirectory(path: string): Promise<Entry | undefined> {
    return this.store.manager.symlink && path !== '' ? this.#check(path) : undefined;
  }

  /** Refuses a link in the place of a directory that other objects go into, as they would then go through it. */
  checkLink(path: string): void {
    if (!this.#checked.has(this.#key(path))) return;
    throw refusal(`${JSON.stringify(path)} is both a link and a directory with content`);
  }

  /** Takes the next place in the order of changes. Outside a batch there is no order, and no wait. */
  queue(): { turn(): Promise<Batch | undefined>; leave(): void } {
    if (!this.isBatched) return { turn: async () => undefined, leave() {} };
    const previous = this.#lastTurn;
    let leave = () => {};
    const left = new Promise<void>((resolve) => {
      leave = resolve;
    });
    this.#lastTurn = previous.then(() => left);
    return { turn: () => previous.then(() => this.batch()), leave };
  }

  /** Makes one change in its turn. */
  async inTurn<T>(change: (batch: Batch | undefined) => Promise<T>): Promise<T> {
    const { turn, leave } = this.queue();
    try {
      return await change(await turn());
    } finally {
      leave();
    }
  }

  batch(): Promise<Batch> {
    throwIfAborted(this.store.settings.signal);
    this.#batch ??= startBatch(this.store, this.root, this.terms.durable, this.sorts);
    return this.#batch;
  }

  async commit(): Promise<void> {
    await (await this.#batch)?.commit();
    this.#batch = undefined;
  }

  async abort(): Promise<void> {
    await this.#batch?.then((batch) => batch.abort()).catch(() => {});
    this.#batch = undefined;
  }

  #check(path: string): Promise<Entry | undefined> {
    const key = this.#key(path);
    const checked = this.#checked.get(key) ?? this.#inspect(path);
    this.#checked.set(key, checked);
    return checked;
  }

  async #inspect(path: string): Promise<Entry | undefined> {
    const parent = parentPath(path);
    if (parent !== '' && !(await this.#check(parent))) return undefined;
    const at = this.root.child(this.redirected(path));
    const entry = await this.store.existing(at);
    if (entry?.type !== 'symlink') return entry;
    if (!this.terms.throughLinks) {
      // What is written through it would be deleted again as an extra, or could replace a file whose source is gone.
      throw new StorageError('ALREADY_EXISTS', 'this is a link, where the source has a directory', { url: String(at) });
    }
    this.#identity ??= this.store.identify(this.root, true);
    const [root, target] = await Promise.all([this.#identity, this.store.identify(at, true)]);
    if (isWithin(target, root)) return entry;
    throw new StorageError(
      'INVALID_ARGUMENT',
      'this link leads out of the destination, so nothing is written through it',
      { url: String(at) },
    );
  }

  #key(path: string): string {
    return this.store.capabilities.foldsNames ? folded(path) : path;
  }
}

export function folded(path: string): string {
  return path.normalize('NFC').toLowerCase();
}

function refusal(reason: string): StorageError {
  return new StorageError('INVALID_ARGUMENT', reason);
}
