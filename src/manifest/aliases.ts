import type { StoreOptions } from '../core/options.js';
import { truth } from './settings.js';
import type { Field } from './yaml-field.js';

const KEYS = ['endpoint', 'region', 'bucket', 'prefix', 'access_key', 'secret_key', 'no_sign_request'] as const;

type AliasFields = Record<(typeof KEYS)[number], Field>;

/** A bucket, and how to reach it. */
export interface Alias {
  /** `s3://bucket/` */
  root: string;
  /** Joined to a key as it is, with no slash added. */
  prefix: string;
  options: StoreOptions;
}

/** The `aliases` of the manifests. One is read only when it is used, so its variables need not be set before then. */
export class Aliases {
  readonly #written = new Map<string, { fields: AliasFields; trusted: boolean }>();
  readonly #read = new Map<string, Alias>();

  get names(): string[] {
    return [...this.#written.keys()];
  }

  /** An alias takes the place of an earlier one of its name. One that is not `trusted` never gets the user's credentials. */
  add(section: Field, trusted: boolean): void {
    for (const [name, alias] of section.entries()) this.#written.set(name, { fields: alias.fields(...KEYS), trusted });
  }

  /** `trusted` is said of the manifest that uses the alias: a stranger must not choose where its files go. */
  get(name: string, trusted: boolean): Alias | undefined {
    const written = this.#written.get(name);
    if (trusted && written?.trusted === false) {
      throw written.fields.bucket.mistake('is refused: a remote manifest may not set an alias that a local one uses');
    }
    if (written && !this.#read.has(name)) this.#read.set(name, readAlias(written.fields, written.trusted));
    return this.#read.get(name);
  }
}

function readAlias(fields: AliasFields, trusted: boolean): Alias {
  const bucket = fields.bucket.required().trim();
  if (!/^[\w.:-]*\w$/.test(bucket))
    throw fields.bucket.mistake("must be a bucket's name alone; a path belongs in prefix");
  const endpoint = fields.endpoint.text().trim() || undefined;
  if (endpoint && !(/^https?:\/\/[^@?#]+$/i.test(endpoint) && URL.canParse(endpoint))) {
    throw fields.endpoint.mistake('must be an http:// or https:// URL with no user info or query');
  }
  const region = fields.region.text().trim() || undefined;
  if (region && !/^[\w-]+$/.test(region)) throw fields.region.mistake('must be the name of a region');
  const s3 = Object.entries({ endpoint, region, ...identity(fields, trusted) }).filter(([, value]) => value);
  return { root: `s3://${bucket}/`, prefix: fields.prefix.text(), options: { s3: Object.fromEntries(s3) } };
}

function identity(fields: AliasFields, trusted: boolean) {
  if (truth(fields.no_sign_request)) return { anonymous: true };
  const accessKeyId = fields.access_key.text().trim();
  const secretAccessKey = fields.secret_key.text().trim();
  if (!accessKeyId || !secretAccessKey) return { anonymous: !trusted };
  // Behind a function, the keys stay out of a manifest that is logged.
  return { credentials: async () => ({ accessKeyId, secretAccessKey }) };
}
