import { StorageError } from '../../src/core/errors.js';
import { Location } from '../../src/core/location.js';
import type { Slot } from './objects.js';

/** No real server has a name under `.invalid`. */
const HOST = 'signed.invalid';

interface Grant {
  use: 'read' | 'write';
  expires: number;
  slot(): Slot;
}

/** Presigned URLs, which the faker's own web server honours. */
export class Signatures {
  readonly #grants = new Map<string, Grant>();

  grant({ authority, path }: Location, grant: Grant): string {
    const root = new Location({ scheme: 'https', authority: HOST, query: `?signature=${this.#grants.size + 1}` });
    const { href } = new URL(root.child(`${authority}/${path}`).href);
    this.#grants.set(href, grant);
    return href;
  }

  /** The slot behind a signed URL, or `undefined` for any other URL. */
  redeem(at: Location, use: string): Slot | undefined {
    if (at.authority !== HOST) return undefined;
    const grant = this.#grants.get(at.href);
    if (grant?.use === use && Date.now() <= grant.expires) return grant.slot();
    throw new StorageError('PERMISSION_DENIED', 'the signature has expired, or is for another request');
  }
}
