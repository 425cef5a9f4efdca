import { abortError } from '../core/abort.js';
import { checkService } from '../core/arguments.js';
import { ATTRIBUTES } from '../core/attributes.js';
import { asStorageError, locate, StorageError } from '../core/errors.js';
import type { Location } from '../core/location.js';
import type { CallOptions, StoreOptions } from '../core/options.js';
import { parseUrl, type Url } from '../core/parse-url.js';
import { redact } from '../core/redact.js';
import type { Service } from '../core/service.js';
import { readText } from '../core/text.js';
import { findChecksum, parseChecksums } from '../manifest/checksums.js';
import { CHECKSUM_FILE, normalChecksum } from './checksum.js';
import { findContent, notAFile } from './content.js';
import { withoutCredentials } from './credentials.js';
import { type Destination, deliver } from './deliver.js';
import { checkedCallOptions, layered } from './options.js';
import { resolveSource } from './source.js';
import type { Fetched, GrabOptions, GrabResult, Job, Protocol } from './types.js';
import { Workspace } from './workspace.js';

/** These give a directory, never one file. */
const OF_TREES = ['git', 'hg', 'oci'];

/**
 * Gets what one string names (a repository, an artifact, a bucket's key, a download or a local path) into `dest`,
 * as `copy` would place it. Archives are unpacked. If it fails, a local destination is as it was.
 */
export async function grab(fs: Service, from: Url, to: Url, options: GrabOptions = {}): Promise<GrabResult> {
  checkService(fs, 'grab');
  let name: string | undefined;
  let workspace: Workspace | undefined;
  try {
    const { onProgress, ...call } = checkedCallOptions(options);
    const { source, protocol } = resolveSource(from, options);
    const given = options.checksum === undefined ? source.checksum : normalChecksum(options.checksum, 'checksum');
    name = redact(source.url);
    if (given !== undefined && OF_TREES.includes(protocol.name)) throw notAFile();
    const dest = await checkDestination(fs, parseUrl(to), { ...call, onProgress }, options);
    if (options.keepRepository) await checkNoRepository(fs, dest, protocol, options);

    const space = new Workspace(fs, dest.isLocal ? dest.at : undefined);
    workspace = space;
    const access = layered(call, source.options, options.source);
    const job: Job = { fs, source, options, call: access, scratch: () => space.scratch() };
    const fetched = await fetch(protocol, job);
    const at = parseUrl(fetched.url);
    if (space.holds(at) && (await fs.exists(at.asDirectory().href))) space.alias(at.asDirectory(), `${name}//`);
    const checksum = given?.startsWith(CHECKSUM_FILE) ? await lookUpChecksum(job, given, at.name) : given;
    const result = await deliver(job, space, await findContent(job, space, fetched, checksum), dest);
    return fetched.revision === undefined ? result : { ...result, revision: fetched.revision };
  } catch (thrown) {
    const signal = options?.signal;
    const error = renamed(
      signal?.aborted && !workspace?.isKept ? abortError(signal) : asStorageError(thrown),
      workspace,
    );
    error.operation = 'grab';
    throw name === undefined ? error : locate(error, name);
  } finally {
    await workspace?.remove();
  }
}

function fetch(protocol: Protocol, job: Job): Promise<Fetched> | Fetched {
  return protocol.fetch ? protocol.fetch(job) : { url: job.source.url };
}

/** Has the service check every option, and refuses a store that cannot be written, before anything is fetched. */
async function checkDestination(fs: Service, at: Location, call: CallOptions, options: GrabOptions) {
  const stores = storeOptionsOf(options.dest);
  if (options.source) await fs.capabilities(at.href, layered(call, options.source, stores));
  const { write, local } = await fs.capabilities(at.href, layered(call, stores));
  if (!write) throw new StorageError('UNSUPPORTED', 'this store cannot be written to', { url: String(at) });
  return { at, isLocal: Boolean(local) && at.scheme === 'file', call } satisfies Destination;
}

/** Merging one repository's records into another's would ruin it. */
async function checkNoRepository(fs: Service, dest: Destination, { name }: Protocol, options: GrabOptions) {
  const url = dest.at.child(`.${name}`).href;
  if (!(await fs.exists(url, layered(dest.call, storeOptionsOf(options.dest))))) return;
  throw new StorageError('ALREADY_EXISTS', 'the destination is a repository already', { url });
}

function storeOptionsOf(dest: GrabOptions['dest'] = {}): StoreOptions {
  return Object.fromEntries(Object.entries(dest).filter(([name]) => !ATTRIBUTES.some((own) => own === name)));
}

/** The digest that a file such as SHA256SUMS gives for the file `name`. */
async function lookUpChecksum(job: Job, checksum: string, name: string): Promise<string> {
  const place = checksum.slice(CHECKSUM_FILE.length).replace(/^\/\/(?=\/)/, 'file://');
  const { source, protocol } = resolveSource(place, job.options);
  if (OF_TREES.includes(protocol.name) || source.subdir) {
    throw new StorageError('INVALID_ARGUMENT', 'a checksum file must be a plain file');
  }
  const originOf = (url: string) => URL.canParse(url) && new URL(url).origin;
  const call = originOf(source.url) === originOf(job.source.url) ? job.call : withoutCredentials(job.call);
  const { url, options } = await fetch(protocol, { ...job, source, call });
  const text = await readText(job.fs, url, layered(call, source.options, options));
  return findChecksum(parseChecksums(text, url), name);
}

/** The error, with the name that the user knows in place of a temporary one. */
function renamed(error: StorageError, workspace: Workspace | undefined): StorageError {
  const url = error.url && workspace?.nameOf(error.url);
  if (!url || url === error.url) return error;
  const { code, retryable, option, cause, message } = error;
  return new StorageError(code, message.slice(`${error.url}: `.length), { url, retryable, option, cause });
}
