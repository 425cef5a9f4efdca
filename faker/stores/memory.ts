import type { Entry } from '../../src/core/manager.js';
import { compareKeys } from '../../src/core/order.js';

export interface StoredObject {
  data: Buffer;
  entry: Entry;
}

/** An upload in parts that is neither committed nor aborted. */
export interface OpenUpload {
  key: string;
  parts: Buffer[];
  modified: Date;
  resumeId?: string;
}

/** The objects of one bucket or web server. */
export class Shelf {
  readonly uploads = new Set<OpenUpload>();
  /** Since when it is listed as a bucket: from `createBucket`, or from its first object. */
  created: Date | undefined;
  readonly #objects = new Map<string, StoredObject>();
  #sorted: string[] | undefined;

  get(key: string): StoredObject | undefined {
    return this.#objects.get(key);
  }

  set(key: string, object: StoredObject): void {
    if (!this.#objects.has(key)) this.#sorted = undefined;
    this.#objects.set(key, object);
    this.created ??= new Date();
  }

  delete(key: string): void {
    if (this.#objects.delete(key)) this.#sorted = undefined;
  }

  /** In the order of their UTF-8 bytes. */
  get keys(): readonly string[] {
    this.#sorted ??= [...this.#objects.keys()].sort(compareKeys);
    return this.#sorted;
  }
}

/** All that one faker holds. Managers come and go with their options, so they keep nothing themselves. */
export class Memory {
  readonly #shelves = new Map<string, Shelf>();
  readonly #volumes = new Map<string, { reset(): void }>();
  #serial = 0;

  shelf(name: string): Shelf {
    const shelf = this.#shelves.get(name) ?? new Shelf();
    this.#shelves.set(name, shelf);
    return shelf;
  }

  get shelves(): ReadonlyMap<string, Shelf> {
    return this.#shelves;
  }

  volume<Volume extends { reset(): void }>(name: string, create: () => Volume): Volume {
    const volume = (this.#volumes.get(name) as Volume | undefined) ?? create();
    this.#volumes.set(name, volume);
    return volume;
  }

  /** It goes on counting after `clear`, as the service caches by version. */
  nextSerial(): number {
    return ++this.#serial;
  }

  clear(): void {
    this.#shelves.clear();
    for (const volume of this.#volumes.values()) volume.reset();
  }
}
