// The calls that read, list, delete, rewrite and compose objects.
import { randomUUID } from 'node:crypto';
import { gunzipSync } from 'node:zlib';
import { checkKey, customerKey } from './access.mjs';
import { checkGeneration, writableFields } from './bucket.mjs';
import { Content, parseJson, Refusal, refuseIf } from './protocol.mjs';

const MIB = 1024 * 1024;

function readable({ bucket, name, query }) {
  bucket.demand('storage.objects.get', name);
  const object = bucket.find(name, query.generation);
  checkGeneration(object, query.ifGenerationMatch);
  return object;
}

export function get(call) {
  const object = readable(call);
  if (call.key) checkKey(object, call.key);
  return { json: call.bucket.describe(object, call) };
}

export function download(call) {
  const object = readable(call);
  checkKey(object, call.key);
  const { content, fields } = object;
  const headers = {
    'content-type': fields.contentType ?? 'application/octet-stream',
    'last-modified': object.created.toUTCString(),
    'x-goog-generation': object.generation,
    'x-goog-metageneration': '1',
    'x-goog-hash': `crc32c=${object.crc32c}`,
    'x-goog-stored-content-encoding': fields.contentEncoding ?? 'identity',
    'x-goog-stored-content-length': content.size,
  };
  const asStored = /\bgzip\b/.test(call.headers['accept-encoding']) || /no-transform/.test(fields.cacheControl);
  if (fields.contentEncoding === 'gzip' && !asStored) {
    // Transcoding: the range is ignored, and the length is not announced.
    headers['x-guploader-response-body-transformations'] = 'gunzipped';
    return { headers, content: new Content([gunzipSync(content.toBuffer())]), chunked: true };
  }
  if (fields.contentEncoding) headers['content-encoding'] = fields.contentEncoding;
  const [, first, last] = /^bytes=(\d*)-(\d*)$/.exec(call.headers.range) ?? [];
  if (!first && !last) return { headers, content };
  const start = first ? Number(first) : Math.max(0, content.size - last);
  const end = first && last ? Math.min(Number(last) + 1, content.size) : content.size;
  refuseIf(start >= end, 416, 'requestedRangeNotSatisfiable', 'Request range not satisfiable');
  headers['content-range'] = `bytes ${start}-${end - 1}/${content.size}`;
  return { status: 206, headers, content: content.slice(start, end) };
}

export function list(call, { settings }) {
  const { bucket, query } = call;
  const { prefix = '', delimiter, pageToken = '', startOffset = '', maxResults = '1000' } = query;
  bucket.demand('storage.objects.list', prefix);
  refuseIf(!/^[1-9]\d*$/.test(maxResults), 400, 'invalidParameter', 'Invalid maxResults.');
  const limit = Math.min(maxResults, settings.pageSize ?? 1000, 1000);
  const from = pageToken ? Buffer.from(pageToken, 'base64') : Buffer.from(startOffset);
  const items = [];
  const prefixes = [];
  let nextPageToken;
  for (const name of bucket.names) {
    if (!name.startsWith(prefix) || Buffer.compare(Buffer.from(name), from) < 0) continue;
    const cut = delimiter ? name.indexOf(delimiter, prefix.length) : -1;
    const group = cut < 0 ? undefined : name.slice(0, cut + delimiter.length);
    if (group && group === prefixes.at(-1)) continue;
    if (items.length + prefixes.length === limit) {
      nextPageToken = Buffer.from(name).toString('base64');
      break;
    }
    if (group) prefixes.push(group);
    else items.push(bucket.describe(bucket.objects.get(name), { origin: call.origin }));
  }
  if (query.includeFoldersAsPrefixes === 'true') {
    refuseIf(delimiter !== '/', 400, 'invalid', 'Folders are listed only with the delimiter "/".');
    bucket.demand('storage.managedFolders.list', prefix);
    const isChild = (name) => name.startsWith(prefix) && /^[^/]+\/$/.test(name.slice(prefix.length));
    if (!nextPageToken) prefixes.push(...(bucket.settings.folders ?? []).filter(isChild));
  }
  const unlessEmpty = (values) => (values.length > 0 ? values : undefined);
  return {
    json: { kind: 'storage#objects', nextPageToken, prefixes: unlessEmpty(prefixes), items: unlessEmpty(items) },
  };
}

/** Fields and metadata keys that are left out stay, and those that are null go. */
export function patch(call) {
  const { bucket, name, query } = call;
  bucket.demand('storage.objects.update', name);
  const object = bucket.find(name, query.generation);
  checkGeneration(object, query.ifGenerationMatch);
  const given = parseJson(call.body);
  const kept = Object.entries({ ...object.fields.metadata, ...given.metadata }).filter(([, value]) => value !== null);
  const metadata = given.metadata !== null && kept.length > 0 ? Object.fromEntries(kept) : undefined;
  object.fields = writableFields({ ...object.fields, ...given, metadata });
  object.updated = new Date();
  return { json: bucket.describe(object, call) };
}

export function remove({ bucket, name, query }) {
  bucket.demand('storage.objects.delete', name);
  const object = bucket.find(name, query.generation);
  checkGeneration(object, query.ifGenerationMatch);
  bucket.remove(object);
  return { status: 204 };
}

/** A later call must repeat the first one's parameters: the service may ignore those it leaves out. */
export function rewrite(call, { settings, rewrites, bucketFor }) {
  const { rewriteToken, ...query } = call.query;
  const { maxBytesRewrittenPerCall: most = 1024 * MIB } = query;
  refuseIf(most % MIB !== 0, 400, 'invalid', 'maxBytesRewrittenPerCall must be a multiple of 1048576.');
  const source = readable({ ...call, query: { generation: query.sourceGeneration } });
  checkGeneration(source, query.ifSourceGenerationMatch);
  checkKey(source, customerKey(call.headers, 'x-goog-copy-source-encryption'));
  const bucket = bucketFor(call.toBucket, call);
  const given = parseJson(call.body);
  const resource = Object.keys(writableFields(given)).length > 0 ? given : { ...source.fields, ...given };
  const target = {
    name: call.toName,
    resource,
    query: { ...query, kmsKeyName: query.destinationKmsKeyName },
    key: call.key,
  };
  bucket.checkWrite(target);

  const request = JSON.stringify([call.path, query, given, call.key]);
  const earlier = rewriteToken ? rewrites.get(rewriteToken) : { request, done: 0 };
  if (!earlier) throw new Refusal(410, 'gone', 'The rewrite token has expired.');
  refuseIf(earlier.request !== request, 400, 'invalid', 'The parameters differ from those of the first call.');
  const { size } = source.content;
  const done = Math.min(size, earlier.done + Math.min(most, settings.rewriteStep ?? 4 * MIB));
  const json = {
    kind: 'storage#rewriteResponse',
    totalBytesRewritten: String(done),
    objectSize: String(size),
    done: done === size,
  };
  if (json.done) {
    json.resource = bucket.describe(bucket.write(target, source.content, source), call);
  } else {
    json.rewriteToken = randomUUID();
    rewrites.set(json.rewriteToken, { request, done });
  }
  return { json };
}

export function compose(call) {
  const { bucket, name, query, key } = call;
  const { sourceObjects = [], destination = {}, deleteSourceObjects } = parseJson(call.body);
  refuseIf(sourceObjects.length === 0, 400, 'required', 'At least one source is required.');
  refuseIf(sourceObjects.length > 32, 400, 'invalid', 'The number of source components exceeds the maximum (32).');
  const sources = sourceObjects.map(({ name, generation, objectPreconditions }) =>
    readable({ bucket, name, query: { generation, ...objectPreconditions } }),
  );
  const storageClass = destination.storageClass ?? bucket.settings.storageClass;
  for (const source of sources) {
    checkKey(source, key);
    refuseIf(source.storageClass !== storageClass, 400, 'invalid', 'The components must have the same storage class.');
  }
  if (deleteSourceObjects) for (const source of sources) bucket.demand('storage.objects.delete', source.name);
  const content = new Content().concat(...sources.map((source) => source.content));
  const componentCount = sources.reduce((sum, source) => sum + (source.componentCount ?? 1), 0);
  const object = bucket.write({ name, resource: destination, query, key }, content, { componentCount });
  if (deleteSourceObjects) for (const source of new Set(sources)) bucket.remove(source);
  return { json: bucket.describe(object, call) };
}
