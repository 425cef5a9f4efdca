import { badSource } from '../address.js';

/** One manifest in a registry. */
export interface Reference {
  /** The host, and perhaps a port. */
  registry: string;
  repository: string;
  tag: string;
  /** It wins over the tag. */
  digest?: string;
}

export const DOCKER_HUB = 'registry-1.docker.io';
export const DIGEST = /^(sha256:[\da-f]{64}|sha512:[\da-f]{128})$/;
const REFERENCE = /^(\w[\w.-]*|\[[\da-f:.]+\])(:\d{1,5})?\/([^:@]+?)\/?(?::([^@]*))?(?:@(.*))?$/i;
const NAME = /^[a-z\d]+((\.|__?|-+|\/)[a-z\d]+)*$/;
const TAG = /^\w[\w.-]{0,127}$/;

/** Parses `registry/repository[:tag][@digest]`. */
export function parseReference(text: string): Reference {
  const [, host, port = '', name, tag = 'latest', digest] = REFERENCE.exec(text) ?? [];
  if (!host || !name || !URL.canParse(`https://${host}${port}`)) {
    throw badSource('an OCI reference is registry/repository, then :tag or @digest');
  }
  if (!NAME.test(name)) throw badSource('a repository is named in lower-case letters, digits and separators');
  if (!TAG.test(tag)) throw badSource('the tag is malformed');
  if (digest !== undefined && !DIGEST.test(digest))
    throw badSource('a digest is sha256: or sha512: and all its digits');
  const registry = registryOf(host + port);
  const repository = registry === DOCKER_HUB && !name.includes('/') ? `library/${name}` : name;
  return { registry, repository, tag, digest };
}

/** Docker Hub goes by several names, and answers at one. */
export function registryOf(host: string): string {
  return host.toLowerCase().replace(/^(index\.)?docker\.io$/, DOCKER_HUB);
}
