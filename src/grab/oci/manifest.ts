import { createHash } from 'node:crypto';
import { hasCode, StorageError } from '../../core/errors.js';
import { MIB } from '../../core/options.js';
import { layered } from '../options.js';
import type { Job } from '../types.js';
import { parseObject, recordOf, textOf } from './json.js';
import { DIGEST, type Reference } from './reference.js';
import type { Registry } from './registry.js';

/** What a manifest says of a blob, or an index of a manifest. */
export interface Descriptor {
  mediaType: string;
  digest: string;
  size: number;
  /** The name of the file that it is. */
  title?: string;
  /** With a title: it is a tar of the directory of that name. */
  isDirectory: boolean;
  /** As `os/architecture[/variant]`. */
  platform?: string;
}

const ACCEPT = [
  'application/vnd.oci.image.manifest.v1+json',
  'application/vnd.oci.image.index.v1+json',
  'application/vnd.docker.distribution.manifest.v2+json',
  'application/vnd.docker.distribution.manifest.list.v2+json',
].join(', ');
const LARGEST = 4 * MIB;
const MOST_INDEXES = 8;
const GO_NAMES: Record<string, string> = { win32: 'windows', x64: 'amd64', ia32: '386', ppc64: 'ppc64le' };
/** The platform of an attestation. */
const NO_PLATFORM = 'unknown/unknown';

/** The layers that a reference stands for on the platform, and the digest of the manifest or index that it names. */
export async function resolveLayers(job: Job, registry: Registry, reference: Reference) {
  const top = await readManifest(job, registry, reference.digest ?? reference.tag);
  let { manifest } = top;
  for (let depth = 0; manifest.manifests !== undefined; depth++) {
    if (depth === MOST_INDEXES) throw new StorageError('LIMIT_EXCEEDED', 'its indexes are nested too deeply');
    const { digest } = choose(descriptorsOf(manifest.manifests), job.options.oci?.platform);
    ({ manifest } = await readManifest(job, registry, digest));
  }
  if (manifest.schemaVersion === 1) throw new StorageError('UNSUPPORTED', "it has a manifest of Docker's first schema");
  return { digest: top.digest, layers: descriptorsOf(manifest.layers ?? manifest.blobs) };
}

async function readManifest({ fs }: Job, registry: Registry, name: string) {
  const checksum = DIGEST.test(name) ? name : undefined;
  const how = { http: { headers: { accept: ACCEPT } }, limits: { download: LARGEST }, onProgress() {} };
  const bytes = await registry
    .request(`manifests/${name}`, (url, call) => fs.download(url, { ...layered(call, how), chunks: 1, checksum }))
    .catch((error) => {
      if (!hasCode(error, 'NOT_FOUND') || !error.url?.endsWith(name)) throw error;
      const reason = `there is no ${checksum ? 'manifest' : 'tag'} "${name}", or no such repository`;
      throw new StorageError('NOT_FOUND', reason, { cause: error });
    });
  const manifest = parseObject(bytes);
  if (!manifest) throw malformed();
  return { manifest, digest: checksum ?? `sha256:${createHash('sha256').update(bytes).digest('hex')}` };
}

function descriptorsOf(list: unknown): Descriptor[] {
  if (!Array.isArray(list)) throw malformed();
  return list.map(recordOf).map(({ mediaType, digest, size, annotations, platform }) => {
    if (typeof digest !== 'string' || !DIGEST.test(digest)) throw malformed();
    if (typeof size !== 'number' || !Number.isSafeInteger(size) || size < 0) throw malformed();
    const { os, architecture, variant } = recordOf(platform);
    const notes = recordOf(annotations);
    return {
      mediaType: textOf(mediaType) ?? '',
      digest,
      size,
      title: textOf(notes['org.opencontainers.image.title']),
      isDirectory: notes['io.deis.oras.content.unpack'] === 'true',
      platform: textOf([os, architecture, variant].filter(textOf).join('/')),
    };
  });
}

/** The platform that is asked for; else this machine's, Linux on its processor, one for any, or the only one. */
function choose(all: Descriptor[], asked: string | undefined): Descriptor {
  const entries = all.filter(({ platform }) => platform !== NO_PLATFORM);
  const [os, architecture] = [process.platform, process.arch].map((name) => GO_NAMES[name] ?? name);
  const wanted = asked ? [asked] : [`${os}/${architecture}`, `linux/${architecture}`];
  const [chosen] = [
    ...wanted.flatMap((name) => [
      ...entries.filter(({ platform }) => platform === name),
      ...entries.filter(({ platform }) => platform?.startsWith(`${name}/`)),
    ]),
    ...entries.filter(({ platform }) => platform === undefined),
    ...(entries.length === 1 && !asked ? entries : []),
  ];
  if (chosen) return chosen;
  const offered = entries.map(({ platform }) => platform).join(', ') || 'none';
  throw new StorageError('NOT_FOUND', `it has nothing for ${wanted[0]}; its platforms are: ${offered}`);
}

function malformed(): StorageError {
  return new StorageError('CORRUPT', 'the registry answered with no valid manifest');
}
