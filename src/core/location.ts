import { encodeName } from './raw-names.js';
import { redact } from './redact.js';

export interface LocationParts {
  scheme: string;
  authority?: string;
  path?: string;
  query?: string;
  container?: Location;
}

/** A parsed URL: the address that managers are given. Immutable. */
export class Location {
  /** Lower case, without the colon. */
  readonly scheme: string;
  /** The bucket, or `user:password@host:port`, as written. Empty for local files and inside archives. */
  readonly authority: string;
  /**
   * What follows the slash after the authority: `tmp/a` for `/tmp/a`, the key in a bucket, `''` for the root.
   * It is literal, but for http(s), where it stays percent-encoded. A final `/` asks for a directory.
   */
  readonly path: string;
  /** For http(s): `?` and the query's exact bytes, or `''`. */
  readonly query: string;
  /** Inside an archive: where the archive itself is. */
  readonly container: Location | undefined;
  #href: string | undefined;

  constructor({ scheme, authority = '', path = '', query = '', container }: LocationParts) {
    this.scheme = scheme;
    this.authority = authority;
    this.path = path;
    this.query = query;
    this.container = container;
  }

  /** The URL, secrets included. Parsing it gives this location again. */
  get href(): string {
    const { scheme, authority, path, query, container } = this;
    this.#href ??= container
      ? `${container.href}/${scheme}://localhost/${path}`
      : `${scheme}://${authority}/${scheme === 'file' ? encodePath(path) : path}${query}`;
    return this.#href;
  }

  /** Whether only a directory can be meant: the root, or a path that ends in `/`. */
  get namesDirectory(): boolean {
    return this.path === '' || this.path.endsWith('/');
  }

  /** The path as a prefix of everything inside: `''`, or ending in `/`. */
  get prefix(): string {
    return this.namesDirectory ? this.path : `${this.path}/`;
  }

  /** The last segment, decoded; `''` for the root. */
  get name(): string {
    const segment = baseName(withoutSlash(this.path));
    return this.#isWeb ? decodeLeniently(segment) : segment;
  }

  /** The directory that holds this; the root is its own parent. */
  get parent(): Location {
    const path = withoutSlash(this.path);
    return this.withPath(path.slice(0, path.lastIndexOf('/') + 1));
  }

  /** `relative` is literal, with `/` between segments, and is not cleaned. */
  child(relative: string): Location {
    return this.withPath(this.prefix + (this.#isWeb ? encodePath(relative) : relative));
  }

  /** The root of the archive that this file is. */
  inside(scheme: string): Location {
    return new Location({ scheme, container: this });
  }

  asDirectory(): Location {
    return this.namesDirectory ? this : this.withPath(this.prefix);
  }

  /** Without a final slash. */
  asFile(): Location {
    return this.withPath(withoutSlash(this.path));
  }

  withPath(path: string): Location {
    const { scheme, authority, query, container } = this;
    return new Location({ scheme, authority, path, query, container });
  }

  /** The URL without secrets, for messages and events. */
  toString(): string {
    const isSchemeAlone = this.scheme !== 'file' && !this.container && this.authority + this.path === '';
    return isSchemeAlone ? `${this.scheme}://` : redact(this.href);
  }

  get #isWeb(): boolean {
    return this.scheme === 'http' || this.scheme === 'https';
  }
}

export function withoutSlash(path: string): string {
  return path.endsWith('/') ? path.slice(0, -1) : path;
}

export function baseName(path: string): string {
  return path.slice(path.lastIndexOf('/') + 1);
}

/** The path of the directory that holds `path`; `''` at the top. */
export function parentPath(path: string): string {
  return path.slice(0, Math.max(0, path.lastIndexOf('/')));
}

/** Percent-decodes, leaving text that is not validly encoded as it is. */
export function decodeLeniently(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function encodePath(path: string): string {
  return path.replace(/[^\w\-.~/:@!$&'()*+,;=]+/g, (run) =>
    encodeName(run).toString('hex').toUpperCase().replace(/../g, '%$&'),
  );
}
