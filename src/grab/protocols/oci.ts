import { badSource, schemeOf } from '../address.js';
import { parseReference } from '../oci/reference.js';
import type { Protocol } from '../types.js';

export const oci: Protocol = {
  name: 'oci',
  locate({ text, query, forced }) {
    const scheme = schemeOf(text);
    if (scheme !== 'oci' && !(forced && (scheme === undefined || scheme === 'https'))) return undefined;
    if (query !== '') throw badSource('an OCI reference takes no query');
    const { registry, repository, tag, digest } = parseReference(text.replace(/^\w+:\/\//, ''));
    return { url: `oci://${registry}/${repository}${digest ? `@${digest}` : `:${tag}`}` };
  },
  fetch: async (job) => (await import('../oci/pull.js')).pull(job),
};
