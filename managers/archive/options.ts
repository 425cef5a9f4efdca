import { type SchemaOf, string } from '../../src/core/schema.js';

/** How zip archives are read and written. */
export interface ZipOptions {
  /** Opens encrypted entries, and encrypts the files that are written, with AES-256. */
  password?: string;
  /** The character set of names that are not marked as UTF-8, such as `cp866`. Default: UTF-8 if valid, else CP437. */
  encoding?: string;
}

export const zipSchema: SchemaOf<ZipOptions> = { password: string, encoding: string };

declare module '../../src/core/options.js' {
  interface StoreOptions {
    zip?: ZipOptions;
  }
}
