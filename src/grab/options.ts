import type { Attributes } from '../core/object.js';
import type { CallOptions, ReadTuning, StoreOptions, TransferOptions } from '../core/options.js';
import * as is from '../core/schema.js';
import type { Protocol } from './protocol.js';

/** A user name and password, for the URLs of one host. */
export interface Credential {
  /** With a port, that port alone. They go over plain HTTP only to this machine, or if it starts with `http://`. */
  host: string;
  /** Whole leading segments of the path. Of several credentials, the one with the longest wins. */
  path?: string;
  username: string;
  password: string;
}

/** Options for git repositories. Keys and host keys go under `ssh`; certificates and proxies under `http`. */
export interface GitOptions {
  /** Commits of history to fetch; 0 for all. `?depth=` wins over it. Default: 1. */
  depth?: number;
  /** Fetch and check out only the files of `//subdir`. Default: true. */
  sparse?: boolean;
  /** Use HTTPS in place of an SSH address. */
  sshToHttps?: boolean;
}

/** Options for OCI registries. */
export interface OciOptions {
  /** Default: what `credentials` or Docker's config file has for the registry. */
  auth?: { username: string; password: string } | { token: string };
  /** Speak HTTP in place of HTTPS. */
  plainHttp?: boolean;
  /** What to take from an index, as `os/architecture[/variant]`. Default: this machine's, or Linux on its processor. */
  platform?: string;
}

/** Options of `grab`. */
export interface GrabOptions
  extends CallOptions,
    ReadTuning,
    Pick<TransferOptions, 'match' | 'rename' | 'modify' | 'overwrite' | 'compare' | 'concurrency' | 'onObject'> {
  /** Of the raw download: `algorithm:hex`, a bare SHA-256, or `file:` and a checksum file. It wins over `?checksum=`. */
  checksum?: string;
  /** Unpack a source that is an archive or a compressed file, and an artifact's tar layers. Default: true. */
  extract?: boolean;
  /** For downloads, repositories and registries alike. */
  credentials?: readonly Credential[];
  /** Deliver a repository's `.git` or `.hg` with its files. */
  keepRepository?: boolean;
  git?: GitOptions;
  oci?: OciOptions;
  /** Asked before the built-in ones. */
  protocols?: readonly Protocol[];
  /** The names of the only protocols to accept, for sources that come from strangers. */
  allow?: readonly string[];
  /** Options for the source alone. */
  source?: StoreOptions;
  /** Options for the destination alone. */
  dest?: StoreOptions & Attributes;
}

const line = is.rule('text on one line', (value) => typeof value === 'string' && !/[\0\r\n]/.test(value));
const credential = is.rule(
  '{ host, path?, username, password }, each on one line',
  (value) =>
    is.isRecord(value) &&
    Object.keys(value).every((key) => ['host', 'path', 'username', 'password'].includes(key)) &&
    [value.host, value.path ?? '', value.username, value.password].every(line.accepts) &&
    /^(https?:\/\/)?[^\s/@]+\/?$/i.test(String(value.host)),
);
const protocol = is.rule(
  '{ name, locate, parameters?, fetch? }, with a name in lower case',
  (value) =>
    is.isRecord(value) &&
    typeof value.name === 'string' &&
    /^[a-z][a-z\d]*$/.test(value.name) &&
    is.callback.accepts(value.locate) &&
    is.listOf(is.string).accepts(value.parameters ?? []) &&
    (value.fetch === undefined || is.callback.accepts(value.fetch)),
);
const git: is.SchemaOf<GitOptions> = { depth: is.integer(0, 2 ** 31 - 1), sparse: is.boolean, sshToHttps: is.boolean };
const oci: is.SchemaOf<OciOptions> = {
  auth: is.rule(
    '{ username, password } or { token }',
    (value) =>
      is.isRecord(value) &&
      /^(password,username|token)$/.test(String(Object.keys(value).sort())) &&
      Object.values(value).every(line.accepts),
  ),
  plainHttp: is.boolean,
  platform: is.rule(
    'such as "linux/arm64"',
    (value) => typeof value === 'string' && /^\w+\/\w+(\/[\w.]+)?$/.test(value),
  ),
};

const SCHEMA: is.SchemaOf<Omit<GrabOptions, keyof CallOptions>> = {
  checksum: is.string,
  extract: is.boolean,
  credentials: is.listOf(credential),
  keepRepository: is.boolean,
  git: is.group(git),
  oci: is.group(oci),
  protocols: is.listOf(protocol),
  allow: is.listOf(is.string),
  source: is.object,
  dest: is.object,
  match: is.either(is.callback, is.string),
  rename: is.callback,
  modify: is.either(is.callback, is.listOf(is.callback)),
  overwrite: is.oneOf('always', 'never', 'changed'),
  compare: is.oneOf('time', 'content'),
  concurrency: is.integer(1),
  onObject: is.callback,
  chunks: is.integer(1),
  chunkSize: is.integer(1),
  readAhead: is.integer(0),
};

/** Checks the options that are `grab`'s own. Gives the rest, which every call takes and the service checks. */
export function checkedCallOptions(options: GrabOptions): CallOptions {
  if (!is.isRecord(options)) is.checkOptions(options, SCHEMA);
  const entries = Object.entries(options);
  is.checkOptions(Object.fromEntries(entries.filter(([name]) => Object.hasOwn(SCHEMA, name))), SCHEMA);
  return Object.fromEntries(entries.filter(([name]) => !Object.hasOwn(SCHEMA, name)));
}

/** The options of a store that say who the caller is. */
const IDENTITY = /^(credentials|profile|anonymous|client|keyFile|token|password|identityFile|privateKey)$/;

/** Later layers win, as in the service: a store's options merge field by field, but one identity replaces another. */
export function layered(...layers: (object | undefined)[]): CallOptions {
  const merged: Record<string, unknown> = {};
  for (const [name, value] of layers.flatMap(definedEntries)) {
    const lower = merged[name];
    merged[name] = name !== 'signal' && is.isRecord(lower) && is.isRecord(value) ? mergeGroup(lower, value) : value;
  }
  return merged;
}

function mergeGroup(lower: Record<string, unknown>, upper: Record<string, unknown>): object {
  const hasIdentity = definedEntries(upper).some(([name, value]) => IDENTITY.test(name) && value !== false);
  const kept = definedEntries(lower).filter(([name]) => !(hasIdentity && IDENTITY.test(name)));
  const merged = Object.fromEntries([...kept, ...definedEntries(upper)]);
  return lower.headers && upper.headers ? { ...merged, headers: { ...lower.headers, ...upper.headers } } : merged;
}

function definedEntries(values: object | undefined): [string, unknown][] {
  return Object.entries(values ?? {}).filter(([, value]) => value !== undefined);
}

/** How ranges are read, for a call that downloads. */
export function tuningOf({ chunks, chunkSize, readAhead }: GrabOptions): ReadTuning {
  return { chunks, chunkSize, readAhead };
}
