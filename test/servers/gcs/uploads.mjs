// Uploads in one request, and resumable sessions.
import { randomUUID } from 'node:crypto';
import { checkKey } from './access.mjs';
import { Content, claimedHashes, parseJson, Refusal, refuseIf } from './protocol.mjs';

const QUANTUM = 256 * 1024;

function store(call, resource, content) {
  const { bucket, query, key, headers } = call;
  const target = { name: call.name ?? query.name ?? resource.name, resource, query, key };
  const object = bucket.write(target, content, { hashes: claimedHashes(headers['x-goog-hash']) });
  return { json: bucket.describe(object, call) };
}

export function insert(call) {
  const type = call.headers['content-type'];
  if (call.query.uploadType !== 'multipart') return store(call, { contentType: type }, call.body);
  const boundary = /^multipart\/related;.*boundary="?([^";]+)/.exec(type)?.[1];
  refuseIf(!boundary, 400, 'badContent', 'A multipart upload must be multipart/related.');
  const parts = splitParts(call.body.toBuffer(), boundary);
  refuseIf(
    parts.length !== 2 || !parts[0].type?.startsWith('application/json'),
    400,
    'invalid',
    'Malformed multipart body.',
  );
  const resource = { contentType: parts[1].type, ...parseJson(parts[0].content) };
  const agree = !parts[1].type || parts[1].type.toLowerCase() === resource.contentType.toLowerCase();
  refuseIf(!agree, 400, 'invalid', 'The Content-Type of the upload does not match that of the metadata.');
  return store(call, resource, parts[1].content);
}

function splitParts(body, boundary) {
  const parts = [];
  let start = body.indexOf(`--${boundary}\r\n`) + boundary.length + 2;
  while (body.toString('latin1', start, start + 2) !== '--') {
    const headerEnd = body.indexOf('\r\n\r\n', start);
    const end = body.indexOf(`\r\n--${boundary}`, headerEnd + 4);
    if (headerEnd < 0 || end < 0) return [];
    const type = /^content-type: *(.*)$/im.exec(body.toString('utf8', start, headerEnd))?.[1];
    parts.push({ type, content: new Content([body.subarray(headerEnd + 4, end)]) });
    start = end + boundary.length + 4;
  }
  return parts;
}

export function startSession(call, { sessions }) {
  const { bucket, query, key, headers } = call;
  const resource = { contentType: headers['x-upload-content-type'], ...parseJson(call.body) };
  const target = { name: query.name ?? resource.name, resource, query, key };
  bucket.checkWrite(target);
  const id = randomUUID();
  sessions.set(id, { bucket, target, content: new Content(), total: headers['x-upload-content-length'] });
  return { headers: { location: `${call.origin}${call.path}?uploadType=resumable&upload_id=${id}` } };
}

function sessionOf({ query }, sessions) {
  const session = sessions.get(query.upload_id);
  refuseIf(!session, 404, 'notFound', 'No such upload.');
  if (session.refusal) throw session.refusal;
  return session;
}

export function cancelSession(call, { sessions }) {
  const session = sessionOf(call, sessions);
  if (session.object) return { json: session.bucket.describe(session.object, call) };
  Object.assign(session, { content: undefined, refusal: new Refusal(499, 'clientClosedRequest') });
  throw session.refusal;
}

/** Takes a chunk, or answers a question about progress. Of a request that broke off, whole quanta are kept. */
export function sendChunk(call, { sessions, settings }) {
  const session = sessionOf(call, sessions);
  const { bucket, target } = session;
  if (session.object) return { json: bucket.describe(session.object, call) };
  const { body, headers, broken } = call;
  const range = /^bytes (?:\*|(\d+)-(\d+|\*))\/(\d+|\*)$/.exec(headers['content-range'] ?? `bytes 0-*/*`);
  refuseIf(!range, 400, 'invalid', 'Failed to parse Content-Range header.');
  const [, first, last, stated] = range;
  const end = first ? Number(first) + body.size : session.content.size;
  const total = stated !== '*' ? Number(stated) : last === '*' ? end : undefined;
  const announced = session.total !== undefined && total !== undefined;
  refuseIf(announced && total !== Number(session.total), 400, 'invalid', 'The size differs from the announced one.');
  refuseIf(end > (total ?? session.total), 400, 'invalid', 'The chunk goes past the size of the object.');
  refuseIf(!first && body.size > 0, 400, 'invalid', 'A status request has no body.');

  if (first) {
    checkKey(target, call.key);
    const have = session.content.size;
    refuseIf(first > have, 503, 'backendError', `The offset ${first} exceeds the ${have} bytes already uploaded.`);
    if (!broken) {
      refuseIf(last !== '*' && end !== Number(last) + 1, 400, 'invalid', 'Content-Range does not match the body.');
      const uneven = end !== total && body.size % QUANTUM !== 0;
      refuseIf(uneven, 400, 'invalid', `A chunk that is not the last must be a multiple of ${QUANTUM} bytes.`);
    }
    const kept = broken ? body.size - (body.size % QUANTUM) : (settings.acknowledge?.(body.size) ?? body.size);
    session.content = session.content.concat(body.slice(have - first, kept));
  }
  if (broken || session.content.size !== total) return incomplete(session.content.size, headers);
  try {
    session.object = bucket.write(target, session.content, { hashes: claimedHashes(headers['x-goog-hash']) });
  } catch (refusal) {
    session.refusal = refusal;
    throw refusal;
  } finally {
    session.content = undefined;
  }
  const json = bucket.describe(session.object, call);
  session.object = { ...session.object, content: summary(session.object.content) };
  return { json };
}

/** Stands in for the content of a finished session, which must not keep a deleted object's bytes alive. */
function summary(content) {
  const weak = new WeakRef(content);
  return { size: content.size, md5: () => weak.deref()?.md5() };
}

function incomplete(size, requestHeaders) {
  const headers = size > 0 ? { range: `bytes=0-${size - 1}` } : {};
  if (requestHeaders['x-guploader-no-308'] !== 'yes') return { status: 308, headers };
  return { headers: { ...headers, 'x-http-status-code-override': '308' } };
}
