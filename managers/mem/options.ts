import { isRecord, rule, type SchemaOf } from '../../src/core/schema.js';

/** A `Volume` of the memfs package, such as `new Volume()` or its shared `vol`. */
export interface MemVolume {
  toJSON(): unknown;
  lstatSync(path: string): unknown;
}

/** Options for `mem://` URLs. */
export interface MemOptions {
  /**
   * Where the files are kept, to share them with other services and with code that uses memfs.
   * `mem://localhost/a` is its `/a`, and `mem://other/a` its `/.afs-hosts/other/a`. Default: a private volume.
   */
  volume?: MemVolume;
}

export const memSchema: SchemaOf<MemOptions> = {
  volume: rule('a memfs Volume', (value) => isRecord(value) && isRecord(value._core)),
};

declare module '../../src/core/options.js' {
  interface StoreOptions {
    mem?: MemOptions;
  }
}
