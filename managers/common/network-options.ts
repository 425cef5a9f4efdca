import { bytes, either, listOf, oneOf, rule, type SchemaOf, string } from '../../src/core/schema.js';

/** How a store that speaks HTTP is reached. */
export interface NetworkOptions {
  /** The URL of an HTTP or HTTPS proxy, or `false` for none. Default: `HTTPS_PROXY`, `HTTP_PROXY` and `NO_PROXY`. */
  proxy?: string | false;
  /** PEM certificates to trust, in place of the usual authorities. */
  ca?: string | Uint8Array | readonly (string | Uint8Array)[];
  /** A PEM client certificate. */
  cert?: string | Uint8Array;
  /** The PEM private key of `cert`. */
  key?: string | Uint8Array;
  /** Decrypts `key`. */
  passphrase?: string;
}

const pem = {
  expected: 'PEM text (not the path of a file)',
  accepts: (value: unknown) =>
    either(string, bytes).accepts(value) && Buffer.from(value as string).includes('-----BEGIN '),
};

export const networkSchema: SchemaOf<NetworkOptions> = {
  proxy: either(string, oneOf(false)),
  ca: either(pem, listOf(pem)),
  cert: pem,
  key: pem,
  passphrase: string,
};

export const endpointRule = rule(
  'an http:// or https:// URL with no user info or query',
  (value) => typeof value === 'string' && /^https?:\/\/[^@?#]+$/i.test(value) && URL.canParse(value),
);
