import { isLocal, schemeOf, webUrl } from '../address.js';
import { matchCredential } from '../credentials.js';
import type { Protocol } from '../types.js';

export const file: Protocol = {
  name: 'file',
  locate: ({ text, query, forced }) =>
    isLocal(text) || (forced && text !== '' && !schemeOf(text)) ? { url: text + query } : undefined,
};

/** Any other scheme of the service, such as `scp`, `mem` or one that was registered. */
export const store: Protocol = {
  name: 'store',
  locate({ text, query }) {
    const scheme = schemeOf(text);
    // These have protocols of their own, which `allow` may exclude.
    return scheme && !/^(https?|file|s3|gs|oci)$/.test(scheme) ? { url: text + query } : undefined;
  },
};

export const http: Protocol = {
  name: 'http',
  locate({ text, query }) {
    const href = webUrl(text)?.href;
    return href === undefined ? undefined : { url: (href + query).replace(/#.*/s, '') };
  },
  async fetch({ source: { url }, options }) {
    const auth = matchCredential(options.credentials, new URL(url));
    return { url, options: auth && { http: { auth } } };
  },
};
