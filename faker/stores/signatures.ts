import { attributesOf } from '../../src/core/attributes.js';
import { StorageError } from '../../src/core/errors.js';
import { Location } from '../../src/core/location.js';
import type { SignTerms } from '../../src/core/manager.js';
import type { Slot } from './objects.js';

/** No real server has a name under `.invalid`. */
const HOST = 'signed.invalid';

export type GrantTerms = SignTerms & { method: 'GET' | 'PUT' | 'POST'; maxSize?: number };

interface Grant {
  use: 'read' | 'write';
  expires: number;
  slot(): Slot;
}

/** Presigned URLs, which the faker's own web server honours. */
export class Signatures {
  readonly #grants = new Map<string, Grant>();

  grant({ authority, path }: Location, terms: GrantTerms, locate: (use: Grant['use']) => Slot): string {
    const use = terms.method === 'GET' ? 'read' : 'write';
    const root = new Location({ scheme: 'https', authority: HOST, query: `?signature=${this.#grants.size + 1}` });
    const { href } = new URL(root.child(`${authority}/${path}`).href);
    this.#grants.set(href, {
      use,
      expires: Date.now() + terms.expiresIn * 1000,
      slot: () => heldTo(terms, locate(use)),
    });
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

function heldTo({ method, contentType, contentDisposition, maxSize = Infinity }: GrantTerms, slot: Slot): Slot {
  const signed = attributesOf({ contentType, contentDisposition });
  if (method === 'GET') return { ...slot, replyWith: signed };
  const describe: Slot['describe'] = (data, attributes, parts) => {
    if (data.length > maxSize) throw new StorageError('LIMIT_EXCEEDED', 'the file is larger than the form allows');
    if (method === 'PUT' && contentType !== undefined && attributes.contentType !== contentType) {
      throw new StorageError('PERMISSION_DENIED', 'the signature is for another content type');
    }
    return slot.describe(data, { ...attributes, ...signed }, parts);
  };
  return { ...slot, describe };
}
