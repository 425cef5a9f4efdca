import { group, isRecord, type SchemaOf, string, stringRecord } from '../../src/core/schema.js';
import { type NetworkOptions, networkSchema } from '../common/network-options.js';

/** Options for `http://` and `https://`. */
export interface HttpOptions extends NetworkOptions {
  /** Sent with each request. After a redirect to another origin, only those that hold no secrets are. */
  headers?: Record<string, string>;
  /** Basic or bearer authentication. User info in the URL, or an `Authorization` header, takes its place. */
  auth?: { username: string; password: string } | { token: string };
  /** With no other credentials, take those of the host from `~/.netrc`, or from the file of this path. */
  netrc?: boolean | string;
}

declare module '../../src/core/options.js' {
  interface StoreOptions {
    http?: HttpOptions;
  }
}

export const httpSchema: SchemaOf<HttpOptions> = {
  ...networkSchema,
  headers: stringRecord,
  netrc: {
    expected: 'true, false or a path',
    accepts: (value) => typeof value === 'boolean' || typeof value === 'string',
  },
  auth: {
    ...group({ username: string, password: string, token: string }),
    expected: '{ username, password } or { token }',
    accepts: (value) =>
      isRecord(value) &&
      [value.username, value.password].every((field) => (field === undefined) !== (value.token === undefined)),
  },
};
