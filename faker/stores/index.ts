import type { AzOptions, GsOptions, MemOptions, S3Options, SshOptions } from '../../index.js';
import { BUILT_IN_STORES } from '../../managers/index.js';
import type { Manager } from '../../src/core/manager.js';
import type { StoreKind } from '../../src/core/store-kind.js';
import { BucketManager } from './bucket.js';
import type { Memory } from './memory.js';
import { Signatures } from './signatures.js';
import { createWebManager } from './web.js';

/** Makes stores small, so that a few bytes have parts and a few files have pages. */
export interface Scale {
  /** The least size of a part in every store, and so the default. Default: each real store's, such as 5 MiB for s3. */
  minPartSize?: number;
  /** Entries in one page of a bucket's listing. Default: 1,000. */
  pageSize?: number;
}

// Each is loaded once, on first use: even a cached import() costs as much as an upload.
const once =
  <T>(load: () => Promise<T>, loaded?: Promise<T>) =>
  () =>
    (loaded ??= load());
const disks = once(() => import('./disks.js'));
const s3 = once(() => import('./s3.js'));
const az = once(() => import('./az.js'));
const gs = once(() => import('./gs.js'));

/** The built-in kinds, with their own schemes and options, kept in `memory`. */
export function fakeStores(memory: Memory, { minPartSize, pageSize = 1000 }: Scale): StoreKind<unknown>[] {
  const signatures = new Signatures();
  const setting = { shelf: (name: string) => memory.shelf(name), shelves: memory.shelves, signatures, pageSize };
  const nextSerial = () => memory.nextSerial();
  const factories: Record<string, (options: never) => Promise<Manager>> = {
    file: async () => (await disks()).createLocalManager(memory),
    mem: async (options: MemOptions) => (await disks()).createVolumeManager(memory, options),
    ssh: async (options: SshOptions) => (await disks()).createSshManager(memory, options),
    http: async () => createWebManager(memory, signatures),
    s3: async (options: S3Options) => new BucketManager((await s3()).s3Dialect(options), setting),
    gs: async (options: GsOptions) => new BucketManager((await gs()).gsDialect(options, nextSerial), setting),
    az: async (options: AzOptions) => new BucketManager((await az()).azDialect(options, nextSerial), setting),
  };
  // A kind with no stand-in is left out: the faker must never reach a real store.
  return BUILT_IN_STORES.flatMap((kind) => {
    const create = factories[kind.key];
    return create
      ? [
          {
            ...kind,
            hasNoAliases: true,
            create: async (options) => scaled(await create(options as never), minPartSize),
          },
        ]
      : [];
  });
}

function scaled(manager: Manager, minSize: number | undefined): Manager {
  const { capabilities } = manager;
  if (minSize === undefined) return manager;
  return Object.assign(manager, { capabilities: { ...capabilities, parts: { ...capabilities.parts, minSize } } });
}
