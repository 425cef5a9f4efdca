#!/usr/bin/env node
// A strict, in-memory server for the JSON API of Google Cloud Storage, on loopback.
//
//   node index.mjs [--port PORT] [--bucket NAME]... [--token TOKEN]
//
// Prints the port that it listens on. `POST /storage/v1/b` with `{"name": "…"}` makes a bucket.
import { randomUUID } from 'node:crypto';
import { createServer } from 'node:http';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';
import { checkBearer, checkPayer, checkSignature, customerKey } from './access.mjs';
import { Bucket } from './bucket.mjs';
import { compose, download, get, list, patch, remove, rewrite } from './objects.mjs';
import { Content, parseJson, project, Refusal, refuseIf } from './protocol.mjs';
import { cancelSession, insert, sendChunk, startSession } from './uploads.mjs';

const BUCKET = '/storage/v1/b/(?<bucket>[^/]+)';
const OBJECT = `${BUCKET}/o/(?<name>[^/]+)`;
const SIGNED = /\?.*\bX-Goog-Signature=/;

// The first that fits: the name under which it is logged, the method and path, the handler, and a test of the query.
const ROUTES = [
  ['createBucket', 'POST /storage/v1/b', insertBucket],
  ['listBuckets', 'GET /storage/v1/b', listBuckets],
  ['deleteBucket', `DELETE ${BUCKET}`, deleteBucket],
  ['getBucket', `GET ${BUCKET}`, getBucket],
  ['testPermissions', `GET ${BUCKET}/iam/testPermissions`, testPermissions],
  ['list', `GET ${BUCKET}/o`, list],
  ['download', `GET (?:/download)?${OBJECT}`, download, /\balt=media\b/],
  ['get', `GET ${OBJECT}`, get],
  ['patch', `PATCH ${OBJECT}`, patch],
  ['delete', `DELETE ${OBJECT}`, remove],
  ['compose', `POST ${OBJECT}/compose`, compose],
  ['rewrite', `POST ${OBJECT}/rewriteTo/b/(?<toBucket>[^/]+)/o/(?<toName>[^/]+)`, rewrite],
  ['chunk', `(?:PUT|POST) /upload${BUCKET}/o`, sendChunk, /\bupload_id=/],
  ['cancel', `DELETE /upload${BUCKET}/o`, cancelSession, /\bupload_id=/],
  ['session', `POST /upload${BUCKET}/o`, startSession, /\buploadType=resumable\b/],
  ['insert', `POST /upload${BUCKET}/o`, insert, /\buploadType=(media|multipart)\b/],
  ['signedGet', 'GET /(?<bucket>[^/]+)/(?<name>.+)', download, SIGNED],
  ['signedPut', 'PUT /(?<bucket>[^/]+)/(?<name>.+)', insert, SIGNED],
].map(([op, pattern, handle, test = /^/]) => ({ op, pattern: new RegExp(`^${pattern}$`), handle, test }));

function insertBucket({ body }, { createBucket, buckets }) {
  const { name, ...settings } = parseJson(body);
  refuseIf(buckets.has(name), 409, 'conflict', 'The bucket exists.');
  return { json: buckets.get(createBucket(name ?? '', settings)).resource };
}

function listBuckets({ query }, { buckets, settings: { pageSize = 1000 } }) {
  refuseIf(!query.project, 400, 'required', 'A project is required.');
  const names = [...buckets.keys()].sort().filter((name) => name > (query.pageToken ?? ''));
  const items = names.slice(0, pageSize).map((name) => buckets.get(name).resource);
  return {
    json: { kind: 'storage#buckets', items: items[0] && items, nextPageToken: names[pageSize] && items.at(-1).name },
  };
}

function deleteBucket({ bucket }, { buckets }) {
  refuseIf(bucket.objects.size > 0, 409, 'conflict', 'The bucket is not empty.');
  buckets.delete(bucket.name);
  return { status: 204 };
}

function getBucket({ bucket }) {
  bucket.demand('storage.buckets.get');
  return { json: bucket.resource };
}

function testPermissions({ bucket, search }) {
  const permissions = search.getAll('permissions').filter((permission) => bucket.allows(permission));
  return { json: { kind: 'storage#testIamPermissionsResponse', permissions: permissions[0] && permissions } };
}

function parseCall({ method, url, headers }) {
  const [path] = url.split('?');
  const search = new URLSearchParams(url.slice(path.length));
  const route = ROUTES.find(({ pattern, test }) => pattern.test(`${method} ${path}`) && test.test(url));
  const names = Object.entries(route?.pattern.exec(`${method} ${path}`).groups ?? {});
  return {
    ...Object.fromEntries(names.map(([key, value]) => [key, decodeURIComponent(value)])),
    ...{ op: route?.op, handle: route?.handle, method, path, headers, search, query: Object.fromEntries(search) },
    origin: `http://${headers.host}`,
  };
}

async function receive(request) {
  const chunks = [];
  request.on('data', (chunk) => chunks.push(chunk)).on('error', () => {});
  await new Promise((resolve) => request.once('close', resolve));
  return { body: new Content(chunks), broken: !request.complete };
}

function answer(call, state) {
  try {
    refuseIf(!call.handle, 404, 'notFound', 'Not Found');
    // The URL of a session is its own credential, and its payer was named at the start.
    const inSession = call.op === 'chunk' || call.op === 'cancel';
    if (call.op.startsWith('signed')) checkSignature(state.settings, call);
    else if (!inSession) checkBearer(state.settings, call.headers);
    const bucket = call.bucket && !inSession ? state.bucketFor(call.bucket, call) : undefined;
    const reply = call.handle({ ...call, bucket, key: customerKey(call.headers) }, state);
    return { ...reply, json: reply.json && project(reply.json, call.query.fields) };
  } catch (error) {
    if (error instanceof Refusal) return error.reply;
    throw error;
  }
}

async function send(response, { status = 200, headers = {}, json, chunked, content = new Content() }, fault) {
  if (json) {
    content = new Content([Buffer.from(JSON.stringify(json))]);
    headers['content-type'] = 'application/json; charset=UTF-8';
  }
  // Node sends one byte for each character, and an attribute may hold any text.
  for (const [name, value] of Object.entries(headers))
    if (typeof value === 'string') headers[name] = Buffer.from(value).toString('latin1');
  response.writeHead(status, chunked || status === 204 ? headers : { ...headers, 'content-length': content.size });
  if (fault.cutAfter === undefined) return pipeline(Readable.from(content.chunks), response).catch(() => {});
  response.write(content.slice(0, fault.cutAfter).toBuffer(), () => response.destroy());
}

/** Changes one bit near the end, before the closing line of a multipart body. */
function damage(content) {
  const bytes = content.toBuffer();
  bytes[Math.max(0, bytes.length - 100)] ^= 1;
  return new Content([bytes]);
}

/**
 * The options stay live as `server.settings`:
 * - `token`, `publicKey`: demand this bearer token, or a JWT or V4 signature made with the key's private half
 * - `pageSize`: the most entries in a page
 * - `acknowledge(sent)`: how many bytes of a chunk to keep
 * - `rewriteStep`: the bytes that one rewrite call copies (4 MiB)
 * - `now()`: the time against which signed URLs expire
 */
export async function startGcsServer({ port = 0, log = true, ...settings } = {}) {
  const buckets = new Map();
  const sessions = new Map();
  const requests = [];
  const faults = [];
  const sockets = new Set();
  const createBucket = (name = `test-${randomUUID()}`, bucketSettings = {}) => {
    buckets.set(name, new Bucket(name, bucketSettings));
    return name;
  };
  const bucketFor = (name, call) => {
    refuseIf(!buckets.has(name), 404, 'notFound', 'The specified bucket does not exist.');
    checkPayer(buckets.get(name), call);
    return buckets.get(name);
  };
  const state = { settings, buckets, sessions, rewrites: new Map(), createBucket, bucketFor };

  const server = createServer({ requestTimeout: 0, keepAliveTimeout: 60_000 }, async (request, response) => {
    const call = { ...parseCall(request), ...(await receive(request)) };
    const { op, method, bucket, name, query, headers, body, broken } = call;
    const record = { op, method, bucket, name: name ?? query.name, query, headers, size: body.size };
    if (log) requests.push(record);
    if (broken) return void (op === 'chunk' && answer(call, state));
    const fault =
      faults.find((each) => each.op === op && each.when(record) && each.skip-- <= 0 && each.times-- > 0) ?? {};
    await fault.before?.(record);
    if (fault.damage && body.size > 0) call.body = damage(body);
    const reply = fault.status
      ? new Refusal(fault.status, fault.reason ?? 'backendError', 'A fault was asked for.', fault.headers).reply
      : answer(call, state);
    if (fault.damage && reply.content) reply.content = damage(reply.content);
    record.status = reply.status ?? 200;
    if (fault.loseReply) response.destroy();
    else await send(response, fault.rewrite?.(reply) ?? reply, fault);
  });
  server.on('connection', (socket) => sockets.add(socket.once('close', () => sockets.delete(socket))));
  await new Promise((resolve) => server.listen(port, '127.0.0.1', resolve));

  return {
    ...state,
    port: server.address().port,
    endpoint: `http://127.0.0.1:${server.address().port}`,
    /** `{ op, method, bucket, name, query, headers, size, status }` for each request, with `op` from `ROUTES`. */
    requests,
    /** The open connections. */
    sockets,
    /** The sessions that are neither finished nor cancelled. */
    openSessions: () => [...sessions.values()].filter((session) => session.content),
    /** Stores an object as another client would. */
    put: (bucket, name, data, resource = {}) =>
      buckets.get(bucket).write({ name, resource, query: {} }, new Content([Buffer.from(data)])),
    /** The stored bytes, if the object exists. */
    read: (bucket, name) => buckets.get(bucket).objects.get(name)?.content.toBuffer(),
    names: (bucket) => buckets.get(bucket).names,
    /**
     * Spoils the next `times` requests of `op` that pass `when(request)`, after `skip` of them. `before(request)` is
     * awaited first; `status`, `reason` and `headers` refuse it; `damage` changes a bit of the data; `loseReply`
     * drops the connection after the work, `cutAfter` after so many bytes; `rewrite(reply)` gives another reply.
     */
    fault: (op, fault) => void faults.push({ op, times: 1, skip: 0, when: () => true, ...fault }),
    close() {
      for (const socket of sockets) socket.destroy();
      return new Promise((resolve) => server.close(resolve));
    },
  };
}

if (process.argv[1] && import.meta.url === pathToFileURL(process.argv[1]).href) {
  const text = { type: 'string' };
  const { values } = parseArgs({ options: { port: text, token: text, bucket: { ...text, multiple: true } } });
  const server = await startGcsServer({ port: Number(values.port ?? 0), token: values.token, log: false });
  for (const name of values.bucket ?? []) server.createBucket(name);
  console.log(server.port);
}
