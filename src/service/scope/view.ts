import type { Readable, Writable } from 'node:stream';
import { StorageError } from '../../core/errors.js';
import type { Location } from '../../core/location.js';
import type { StorageObject } from '../../core/object.js';
import { decodeName } from '../../core/raw-names.js';
import { redact } from '../../core/redact.js';

const BASE = './';

/** The one way back: it shows what the service gives with relative paths, and without the base or its secrets. */
export class View {
  /** How the URLs inside the base start: as they are, and with secrets hidden. */
  readonly #starts: string[];
  readonly #isEncoded: boolean;

  constructor(private readonly base: Location) {
    const start = base.href.slice(0, base.href.length - base.query.length);
    this.#starts = [start, redact(start)];
    this.#isEncoded = base.child('%').path !== `${base.prefix}%` || (base.scheme === 'file' && !base.container);
  }

  /** What is not inside, such as a part that a store keeps at its root, is shown as the base. */
  url(url: string): string {
    if (!url.includes('://')) return url;
    const start = this.#starts.find((each) => url.startsWith(each));
    const rest = start === undefined ? '' : url.slice(start.length);
    if (!this.#isEncoded) return rest || BASE;
    const decode = (run: string) => decodeName(Buffer.from(run.replaceAll('%', ''), 'hex'));
    return rest.replace(/\?.*?(?=\/(zip|tar):\/\/|$)/s, '').replace(/(%[0-9a-f]{2})+/gi, decode) || BASE;
  }

  /** For an object, or the part of an event that names one. */
  place<T extends { url: string }>(place: T): T {
    return { ...place, url: this.url(place.url) };
  }

  object(object: StorageObject): StorageObject {
    const shown = this.place(object);
    return shown.url === BASE ? { ...shown, name: '', path: '' } : shown;
  }

  /** `cause` is passed on as it is. */
  error<T>(error: T, operation?: string): T | StorageError {
    if (!(error instanceof StorageError)) return error;
    const { code, name: _, url, failures, ...details } = error;
    const reason = url && error.message.startsWith(`${url}: `) ? error.message.slice(url.length + 2) : error.message;
    return new StorageError(code, this.#text(reason), {
      ...details,
      ...(operation && { operation }),
      url: url && this.url(url),
      failures: failures?.map((failure) => this.error(failure)),
      cause: error.cause,
    });
  }

  /** Has a stream show the errors that end it. */
  stream<T extends Readable | Writable>(stream: T): T {
    const destroy = stream.destroy.bind(stream) as (...args: unknown[]) => T;
    return Object.assign(stream, {
      destroy: (error?: Error, ...rest: unknown[]) => destroy(this.error(error), ...rest),
    });
  }

  /** A store's own words may name a file by its path, with or without the bucket. */
  #text(text: string): string {
    const { authority, prefix } = this.base;
    const oneOf = (starts: string[]) => starts.map((start) => start.slice(0, -1).replace(/[^\w/]/g, '\\$&')).join('|');
    const urls = `(${oneOf(this.#starts)})(?![^\\s'":,;/?])`;
    const paths = prefix && `|(${oneOf([`/${prefix}`, `${authority}/${prefix}`, prefix])})(?=[/'"])`;
    return text.replace(new RegExp(`(?<![^\\s'"])(${urls}${paths})`, 'g'), '.');
  }
}
