import type { Archives } from './archives.js';
import type { ManagerFactory } from './manager.js';
import type { Schema } from './schema.js';

/** How the service finds and configures one kind of manager. Loading it must load no SDK. */
export interface StoreKind<Options = never> {
  schemes: readonly string[];
  /** The option that holds this store's own, such as `s3`. */
  key: string;
  /** Left out, any options are accepted. */
  schema?: Schema;
  /** Options that the manager takes from each call alone, so that calls which differ in them share connections. */
  perCall?: readonly string[];
  /** Ways to say who the caller is. A layer of options that sets one of them drops all those of the layers below. */
  identity?: readonly string[];
  /** For an option, the others that it drops from the layers below. */
  supersedes?: Readonly<Record<string, readonly string[]>>;
  /** Options whose entries add to those of the layers below, as headers do. */
  additive?: readonly string[];
  /** It lives in this process, where `identify` knows every name that a place has. */
  hasNoAliases?: boolean;
  create: ManagerFactory<Options>;
}

/** Archives are mounted on the files of other stores, and so have no manager of their own. */
export interface ArchiveKind {
  createArchives(): Archives;
}

/** What each `afs-ts/stores/NAME` exports. Its fields are not public; add a store of your own with `register`. */
export type BuiltInStore = StoreKind<unknown> | ArchiveKind;

/** Erases a kind's option type, which its schema guards from here on. */
export function defineStore<Options>(kind: StoreKind<Options>): StoreKind<unknown> {
  return kind as StoreKind<unknown>;
}
