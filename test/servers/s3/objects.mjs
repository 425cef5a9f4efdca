// The calls on whole objects. Each takes a parsed request, and gives `{ status, headers, body }`.
import { hash } from 'node:crypto';
import { gunzipSync } from 'node:zlib';
import { elements, refuseIf, uriEncode, xml } from './protocol.mjs';

const STORED =
  /^(content-(type|encoding|disposition|language)|cache-control|expires|x-amz-(meta-.*|storage-class|website-.*|server-side-encryption(?!-customer-key).*))$/;
const CUSTOMER_KEY = 'x-amz-server-side-encryption-customer-algorithm';

export const unquoted = (etag) => etag.replace(/^"|"$/g, '');

export const objectOf = (data, { headers = {}, tags = [], etag = hash('md5', data) } = {}) => ({
  data: Buffer.from(data),
  headers,
  tags,
  etag,
  modified: new Date(),
});

/** What a request sets on a new object. */
export function fieldsOf({ headers, dialect }) {
  refuseIf(dialect.noTags && headers['x-amz-tagging'], 501, 'NotImplemented');
  refuseIf(dialect.refusesChunked && /aws-chunked/.test(headers['content-encoding']), 400, 'InvalidArgument');
  const stored = Object.entries(headers).filter(([name]) => STORED.test(name));
  return { headers: Object.fromEntries(stored), tags: [...new URLSearchParams(headers['x-amz-tagging'])] };
}

function find({ bucket, key }) {
  refuseIf(!bucket.has(key), 404, 'NoSuchKey');
  return bucket.get(key);
}

function checkConditions(call) {
  const { bucket, key, dialect } = call;
  const { 'if-match': version, 'if-none-match': absent } = call.headers;
  if (dialect.conditions === 'ignored' || !(version ?? absent)) return;
  refuseIf(dialect.conditions === 'refused', 501, 'NotImplemented');
  refuseIf(dialect.quotedOnly && version && version === unquoted(version), 400, 'InvalidArgument');
  refuseIf(absent ? bucket.has(key) : find(call).etag !== unquoted(version), 412, 'PreconditionFailed');
}

export function store(call, object) {
  checkConditions(call);
  call.bucket.set(call.key, object);
  return `"${object.etag}"`;
}

export function sourceOf({ headers, buckets }) {
  const [, name, key] = /^\/?([^/]+)\/(.*)$/s.exec(decodeURIComponent(headers['x-amz-copy-source']));
  const source = find({ bucket: buckets.get(name), key });
  const version = headers['x-amz-copy-source-if-match'];
  refuseIf(version && unquoted(version) !== source.etag, 412, 'PreconditionFailed');
  return source;
}

export const put = (call) => ({ headers: { etag: store(call, objectOf(call.body, fieldsOf(call))) } });

export function copy(call) {
  const [source, given] = [sourceOf(call), fieldsOf(call)];
  const from = (directive) => (call.headers[`x-amz-${directive}-directive`] === 'REPLACE' ? given : source);
  const ETag = store(call, objectOf(source.data, { headers: from('metadata').headers, tags: from('tagging').tags }));
  return { body: xml({ CopyObjectResult: { ETag } }) };
}

export function get(call) {
  const { data, etag, modified, tags, headers: stored } = find(call);
  refuseIf(stored[CUSTOMER_KEY] !== call.headers[CUSTOMER_KEY], 400, 'InvalidRequest');
  const headers = { ...stored, etag: `"${etag}"`, 'last-modified': modified.toUTCString() };
  if (tags.length > 0) headers['x-amz-tagging-count'] = tags.length;
  if (call.dialect.unpacks && stored['content-encoding'] === 'gzip' && !/gzip/.test(call.headers['accept-encoding'])) {
    const { 'content-encoding': _, ...rest } = headers;
    return { headers: { ...rest, etag: `W/"${etag}"` }, body: gunzipSync(data) };
  }
  const [, first, last] = /^bytes=(\d*)-(\d*)$/.exec(call.headers.range) ?? [];
  if (first === undefined) return { headers, body: data };
  const start = first ? Number(first) : Math.max(0, data.length - last);
  const end = first && last ? Math.min(Number(last) + 1, data.length) : data.length;
  refuseIf(start >= end, 416, 'InvalidRange');
  headers['content-range'] = `bytes ${start}-${end - 1}/${data.length}`;
  return { status: 206, headers, body: data.subarray(start, end) };
}

export function tagging(call) {
  refuseIf(call.dialect.noTags, 501, 'NotImplemented');
  const object = find(call);
  if (call.method === 'PUT') object.tags = elements(call.body, 'Tag', 'Key', 'Value');
  return { body: xml({ Tagging: { TagSet: { Tag: object.tags.map(([Key, Value]) => ({ Key, Value })) } } }) };
}

export function remove(call) {
  checkConditions(call);
  call.bucket.delete(call.key);
  return { status: 204 };
}

export function removeBatch({ bucket, body, headers, dialect }) {
  refuseIf(dialect.noBatches, 501, 'NotImplemented');
  refuseIf(!headers['content-md5'], 400, 'InvalidRequest');
  const result = { Deleted: [], Error: [] };
  for (const [Key, ETag] of elements(body, 'Object', 'Key', 'ETag')) {
    const hasChanged = !dialect.conditions && ETag && bucket.has(Key) && bucket.get(Key).etag !== unquoted(ETag);
    if (!hasChanged) bucket.delete(Key);
    result[hasChanged ? 'Error' : 'Deleted'].push({ Key, Code: hasChanged ? 'PreconditionFailed' : undefined });
  }
  return { body: xml({ DeleteResult: result }) };
}

export function list({ bucket, name, query }) {
  const { prefix = '', delimiter, 'max-keys': most = 1000, 'continuation-token': token } = Object.fromEntries(query);
  const after = token ? Buffer.from(token, 'hex') : Buffer.from(query.get('start-after') ?? '');
  const sharedBy = (key) => (delimiter ? key.slice(0, key.indexOf(delimiter, prefix.length) + 1) : '');
  const keys = [...bucket.keys()].filter((key) => key.startsWith(prefix));
  const rest = [...new Set(keys.map((key) => sharedBy(key) || key))]
    .map((key) => Buffer.from(key))
    .filter((key) => key.compare(after) > 0)
    .sort(Buffer.compare);
  const page = rest.slice(0, Number(most)).map(String);
  const describe = (key) => {
    const { data, etag, modified } = bucket.get(key);
    return { Key: uriEncode(key), LastModified: modified.toISOString(), ETag: `"${etag}"`, Size: data.length };
  };
  const IsTruncated = rest.length > page.length;
  const ListBucketResult = {
    Name: name,
    EncodingType: 'url',
    IsTruncated,
    NextContinuationToken: IsTruncated ? rest[page.length - 1].toString('hex') : undefined,
    Contents: page.filter((key) => !sharedBy(key)).map(describe),
    CommonPrefixes: page.filter(sharedBy).map((key) => ({ Prefix: uriEncode(key) })),
  };
  return { body: xml({ ListBucketResult }) };
}
