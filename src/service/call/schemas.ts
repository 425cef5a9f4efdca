import { getHashes } from 'node:crypto';
import type { Attributes } from '../../core/object.js';
import type * as options from '../../core/options.js';
import * as is from '../../core/schema.js';
import { parseChecksum } from '../../stream/digest.js';

type Own<T> = is.SchemaOf<Omit<T, keyof options.StoreOptions>>;

const size = is.integer(1);
const bound = is.rule('a whole number of 1 or more', (value) => value === Infinity || size.accepts(value));
const headerText = is.rule(
  'ASCII text on one line',
  (value) => typeof value === 'string' && /^[\t\x20-\x7e]+$/.test(value),
);
const match = is.rule(
  'a function, a glob or a list of one or more globs',
  (value) => typeof value === 'function' || ([value].flat().length > 0 && [value].flat().every(is.string.accepts)),
);
const encoding = is.rule('an encoding of Buffer, such as "utf8"', (value) => Buffer.isEncoding(value as string));
const checksum = is.rule(
  '"md5:", "sha1:", "sha256:" or "sha512:" and the digest in hexadecimal',
  (value) => typeof value === 'string' && parseChecksum(value) !== undefined,
);
const hash = is.rule(
  'a hash algorithm, such as "sha256"',
  (value) => typeof value === 'string' && getHashes().includes(value.toLowerCase()),
);
const listedObject = is.rule(
  'an object from a listing',
  (value) => is.isRecord(value) && typeof value.path === 'string' && typeof value.type === 'string',
);
const delegate = is.rule(
  'an object with the methods "add" and "drain"',
  (value) => is.isRecord(value) && [value.add, value.drain].every(is.callback.accepts),
);
const url = is.rule('a URL or a path', (value) => (typeof value === 'string' && value !== '') || value instanceof URL);
const maxDelete = is.rule(
  'a whole number of 0 or more, or a share such as "10%"',
  (value) => is.count.accepts(value) || (typeof value === 'string' && /^(100|\d{1,2}(\.\d+)?)%$/.test(value)),
);

const attributes: is.SchemaOf<Attributes> = {
  mode: is.integer(0, 0o177777),
  modified: is.date,
  contentType: headerText,
  contentEncoding: headerText,
  cacheControl: headerText,
  contentDisposition: headerText,
  contentLanguage: headerText,
  expires: is.date,
  metadata: is.stringRecord,
  tags: is.stringRecord,
};

const limits: is.SchemaOf<options.Limits> = {
  memory: size,
  download: is.count,
  archiveEntries: bound,
  archiveNesting: bound,
  archiveExpansion: bound,
  archiveExpansionFrom: is.count,
  textFile: bound,
  redirects: is.count,
};

/** The rules of each method's options, given those of the stores. */
export function schemasWith(stores: is.Schema) {
  const call: Own<options.CallOptions> = {
    ...stores,
    signal: is.signal,
    retries: is.count,
    timeout: is.milliseconds,
    retryDelay: is.milliseconds,
    bandwidth: bound,
    onRetry: is.callback,
    onProgress: is.callback,
    limits: is.group(limits),
  };
  const tuning = { chunks: is.integer(1, 1024), chunkSize: size, readAhead: is.integer(0) };
  const content = { checksum, modify: is.either(is.callback, is.listOf(is.callback)) };
  const settings: is.SchemaOf<options.WriteSettings> = {
    ...attributes,
    ifAbsent: is.boolean,
    dropUnsupported: is.boolean,
    partSize: size,
    reproducible: is.boolean,
    compressionLevel: is.integer(0, 19),
  };
  const start = is.either(is.rule('a whole number', Number.isSafeInteger), is.callback);
  const read: Own<options.ReadOptions> = { ...call, ...tuning, ...content, start, size: is.integer(0), hash };
  const dest = { ...call, ...settings, ...content, ifVersion: is.string };
  const write: Own<options.WriteOptions> = { ...dest, size: is.integer(0) };
  const create: Own<options.CreateOptions> = { ...call, ...settings, directory: is.boolean, linkTarget: is.string };
  const stat: Own<options.StatOptions> = { ...call, followSymlinks: is.boolean };
  const walk: Own<options.WalkOptions> = { ...stat, match };
  const list: Own<options.ListOptions> = {
    ...walk,
    recursive: is.boolean,
    after: is.either(is.string, listedObject),
    offset: is.integer(0),
    limit: is.count,
  };
  const pace = { concurrency: is.integer(1, 4096), continueOnError: is.boolean };
  const tree: Own<options.TreeOptions> = { ...call, ...pace, match, dryRun: is.boolean, onObject: is.callback };
  const existing = {
    overwrite: is.oneOf('always', 'never', 'changed'),
    compare: is.oneOf('time', 'content'),
    resume: is.boolean,
    resumeUploads: is.boolean,
  };
  const transfer: Own<options.TransferOptions> = {
    ...tree,
    ...walk,
    ...read,
    ...dest,
    ...existing,
    source: is.group(read),
    dest: is.group(dest),
    rename: is.callback,
    extract: is.boolean,
    unsafeLinks: is.oneOf('fail', 'skip', 'keep'),
    objects: is.listOf(listedObject),
    discardStaged: is.boolean,
    backup: url,
    delegate,
  };
  const { modified: _, ...timeless } = attributes;
  const signed = { ...call, expiresIn: size, contentType: headerText, contentDisposition: headerText };
  return {
    call,
    read,
    download: { ...read, encoding } satisfies Own<options.DownloadOptions>,
    file: { ...call, ...tuning } satisfies Own<options.FileOptions>,
    write,
    create,
    stat,
    walk,
    list,
    transfer,
    setAttributes: { ...call, ...attributes, dropUnsupported: is.boolean },
    update: { ...call, ...timeless, dropUnsupported: is.boolean } satisfies Own<options.UpdateOptions>,
    uploader: { ...call, ...settings },
    add: { ...write, ...create },
    delete: { ...tree, recursive: is.boolean } satisfies Own<options.DeleteOptions>,
    clean: {
      ...call,
      olderThan: is.integer(0),
      dryRun: is.boolean,
      onObject: is.callback,
    } satisfies Own<options.CleanOptions>,
    sync: { ...transfer, delete: is.boolean, maxDelete, beforeDelete: is.callback } satisfies Own<options.SyncOptions>,
    diff: {
      ...walk,
      ...tuning,
      ...pace,
      compare: existing.compare,
      source: is.group(call),
      dest: is.group(call),
      onObject: is.callback,
    } satisfies Own<options.DiffOptions>,
    sign: { ...signed, method: is.oneOf('GET', 'PUT') } satisfies Own<options.SignOptions>,
    signForm: { ...signed, maxSize: is.integer(0) } satisfies Own<options.SignFormOptions>,
    scope: { readOnly: is.boolean } satisfies Own<options.ScopeOptions>,
    defaults: { ...stat, ...tuning, ...settings, ...pace, ...existing, hash } satisfies Own<options.ServiceOptions>,
  };
}

export type Schemas = ReturnType<typeof schemasWith>;
