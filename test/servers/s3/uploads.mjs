// The calls of a multipart upload.
import { hash, randomUUID } from 'node:crypto';
import { fieldsOf, objectOf, sourceOf, store, unquoted } from './objects.mjs';
import { elements, refuseIf, xml } from './protocol.mjs';

const SMALLEST_PART = 5 * 1024 * 1024;

function find({ uploads, query, key }) {
  const upload = uploads.get(query.get('uploadId'));
  refuseIf(upload?.Key !== key, 404, 'NoSuchUpload');
  return upload;
}

export function start(call) {
  const UploadId = randomUUID();
  call.uploads.set(UploadId, {
    name: call.name,
    Key: call.key,
    fields: fieldsOf(call),
    parts: [],
    started: new Date(),
  });
  return { body: xml({ InitiateMultipartUploadResult: { UploadId } }) };
}

export function putPart(call) {
  const number = Number(call.query.get('partNumber'));
  refuseIf(number > (call.dialect.maxParts ?? 10_000), 400, 'InvalidArgument');
  const [first, last] = call.headers['x-amz-copy-source-range']?.match(/\d+/g).map(Number) ?? [];
  const part = objectOf(first === undefined ? call.body : sourceOf(call).data.subarray(first, last + 1));
  find(call).parts[number] = part;
  const ETag = `"${part.etag}"`;
  return first === undefined ? { headers: { etag: ETag } } : { body: xml({ CopyPartResult: { ETag } }) };
}

export function complete(call) {
  const upload = find(call);
  const parts = elements(call.body, 'Part', 'PartNumber', 'ETag').map(([number, etag]) => {
    refuseIf(upload.parts[number]?.etag !== unquoted(etag), 400, 'InvalidPart');
    return upload.parts[number];
  });
  const sizes = parts.slice(0, -1).map(({ data }) => data.length);
  refuseIf(Math.min(...sizes) < SMALLEST_PART, 400, 'EntityTooSmall');
  refuseIf(call.dialect.equalParts && new Set(sizes).size > 1, 400, 'InvalidPart');
  const etag = `${hash('md5', Buffer.from(parts.map((part) => part.etag).join(''), 'hex'))}-${parts.length}`;
  const ETag = store(call, objectOf(Buffer.concat(parts.map(({ data }) => data)), { ...upload.fields, etag }));
  abort(call);
  return { body: xml({ CompleteMultipartUploadResult: { ETag } }) };
}

export function abort(call) {
  find(call);
  call.uploads.delete(call.query.get('uploadId'));
  return { status: 204 };
}

export function listUploads({ uploads, name, query }) {
  const Upload = [...uploads]
    .filter(([, upload]) => upload.name === name && upload.Key.startsWith(query.get('prefix') ?? ''))
    .map(([UploadId, { Key, started }]) => ({ UploadId, Key, Initiated: started.toISOString() }));
  return { body: xml({ ListMultipartUploadsResult: { IsTruncated: false, Upload } }) };
}
