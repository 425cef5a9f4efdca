import { createHash } from 'node:crypto';
import { asStorageError } from '../../core/errors.js';
import type { Manager } from '../../core/manager.js';
import { isRecord } from '../../core/schema.js';
import type { StoreKind } from '../../core/store-kind.js';

/** Of the managers that hold credentials, this many are kept for each kind, so that many tenants leak nothing. */
const MOST_KEPT = 64;

/** One manager for each kind of store and set of options, made on first use. */
export class ManagerPool {
  readonly #byKind = new Map<StoreKind<unknown>, Map<string, Promise<Manager>>>();
  readonly #ids = new WeakMap<object, number>();
  #nextId = 0;

  constructor(private readonly intercept: (manager: Manager) => Manager = (manager) => manager) {}

  get(kind: StoreKind<unknown>, options: object): Promise<Manager> {
    const managers = this.#byKind.get(kind) ?? new Map<string, Promise<Manager>>();
    this.#byKind.set(kind, managers);
    const key = this.#keyOf(kind, options);
    const manager = managers.get(key) ?? this.#create(kind, options, () => managers.delete(key));
    managers.delete(key);
    managers.set(key, manager);
    // A manager that is forgotten ends its own idle connections.
    if (kind.identity && managers.size > MOST_KEPT) managers.delete(managers.keys().next().value as string);
    return manager;
  }

  /** Closes the manager for these options, if there is one. */
  async close(kind: StoreKind<unknown>, options: object): Promise<void> {
    await this.#close(kind, this.#keyOf(kind, options));
  }

  async closeAll(): Promise<void> {
    const all = [...this.#byKind].flatMap(([kind, managers]) =>
      [...managers.keys()].map((key) => this.#close(kind, key)),
    );
    await Promise.all(all);
  }

  async #create(kind: StoreKind<unknown>, options: object, forget: () => void): Promise<Manager> {
    try {
      // The await keeps a factory that throws at once from being forgotten before it is remembered.
      return this.intercept(await Promise.resolve().then(() => kind.create(options)));
    } catch (error) {
      forget();
      throw asStorageError(error);
    }
  }

  /** A manager without credentials stays, as it may hold the store itself. */
  async #close(kind: StoreKind<unknown>, key: string): Promise<void> {
    const managers = this.#byKind.get(kind);
    const pending = managers?.get(key);
    if (kind.identity) managers?.delete(key);
    const manager = await pending?.catch(() => undefined);
    await manager?.close?.();
  }

  #keyOf(kind: StoreKind<unknown>, options: object): string {
    const fixed = Object.entries(options).filter(([name]) => !kind.perCall?.includes(name));
    if (fixed.length === 0) return '';
    return createHash('sha256')
      .update(JSON.stringify(this.#shapeOf(Object.fromEntries(fixed), [])))
      .digest('base64');
  }

  /** Plain data counts by its value; a client, a volume or a function by its identity. */
  #shapeOf(value: unknown, ancestors: unknown[]): unknown {
    if (Object(value) !== value) return `${typeof value} ${String(value)}`;
    if (value instanceof Uint8Array) return `bytes ${Buffer.from(value).toString('base64')}`;
    const isPlain = Array.isArray(value) || (isRecord(value) && Object.getPrototypeOf(value) === Object.prototype);
    if (isPlain && !ancestors.includes(value)) {
      const fields = Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1));
      return fields.map(([name, field]) => [name, this.#shapeOf(field, [...ancestors, value])]);
    }
    if (!this.#ids.has(value as object)) this.#ids.set(value as object, this.#nextId++);
    return this.#ids.get(value as object);
  }
}
