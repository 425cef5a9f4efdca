import type { Location } from './location.js';
import type { Entry, Manager, Range, Reply } from './manager.js';
import type { Body } from './object.js';
import type { Limits } from './options.js';
import type { Schema } from './schema.js';
import type { Spool } from './spool.js';

/** What the service needs in order to treat archives as directories. One instance serves one service. */
export interface Archives {
  /** Rules for the options of the formats, under each format's scheme. */
  schema: Schema;
  /** A manager for the inside of one archive, for one operation, which closes it at its end. */
  mount(scheme: string, container: Container, limits: Required<Limits>): Promise<Manager>;
  /** Makes a place for an archive that its store gives only once. */
  spool(): Spool;
  /** How `extract` unpacks a file of this name, if it can. */
  recognise(name: string): Packing | undefined;
}

/** An archive to mount under `scheme`, or one compressed file, to be called `name` once it is decoded. */
export type Packing = { scheme: string } | { name: string; decode(body: Body, limits: Required<Limits>): Body };

/** An archive's own file, through the service's engines: calls retry, resume and obey the operation's signal. */
export interface Container {
  readonly at: Location;
  stat(): Promise<Entry>;
  /**
   * The body is exactly the range, cut to the file's size, and whole or an error. Only for `last`, where the store
   * cannot seek or pin a version, it is the whole file, with `ranged` false. Stop a body early with `close`.
   */
  read(range?: Range, version?: string, oneRequest?: boolean): Promise<Reply & { close(): void }>;
  /**
   * Replaces the file atomically, keeping the attributes of `replaces`. Where the store can, this is conditional on
   * the version of `replaces`, or on there being no file if it is left out. An error from `body` aborts the write.
   */
  write(body: Body, how: { replaces?: Entry; durable?: boolean }): Promise<Entry>;
}
