import type { Body } from './object.js';

/** Bytes that are set aside, to be read again. */
export interface Spool {
  readonly size: number;
  /** Adds all of `body` at the end. Calls come one at a time. */
  append(body: Body): Promise<void>;
  read(start: number, end: number): Body;
  close(): Promise<void>;
}
