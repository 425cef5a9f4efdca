// Checks and merges the options of `grab`.
import type { CallOptions, ReadTuning } from '../core/options.js';
import * as is from '../core/schema.js';
import type { GitOptions, GrabOptions, OciOptions } from './types.js';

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
  unsafeLinks: is.oneOf('fail', 'skip', 'keep'),
  credentials: is.listOf(credential),
  keepRepository: is.boolean,
  git: is.group(git),
  oci: is.group(oci),
  protocols: is.listOf(protocol),
  allow: is.listOf(is.string),
  source: is.object,
  dest: is.object,
  match: is.either(is.callback, is.string, is.listOf(is.string)),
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
const IDENTITY =
  /^(credentials?|profile|anonymous|client|keyFile|token|connectionString|key|sas|password|identityFile|privateKey|keyboardInteractive)$/;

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
