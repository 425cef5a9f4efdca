// An S3 server in memory, on loopback, that behaves as one of the services in dialects.mjs. It checks signatures and MD5s.
import { hash } from 'node:crypto';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { DIALECTS } from './dialects.mjs';
import { copy, get, list, objectOf, put, remove, removeBatch, tagging } from './objects.mjs';
import { Refusal, refuseIf, signerOf } from './protocol.mjs';
import { abort, complete, listUploads, putPart, start } from './uploads.mjs';

export const SECRET = 'test-secret';

// The first whose method and query parameter fit.
const ROUTES = [
  ['GET', 'list-type', list],
  ['GET', 'uploads', listUploads],
  ['POST', 'uploads', start],
  ['PUT', 'uploadId', putPart],
  ['POST', 'uploadId', complete],
  ['DELETE', 'uploadId', abort],
  ['POST', 'delete', removeBatch],
  ['GET', 'tagging', tagging],
  ['PUT', 'tagging', tagging],
  ['GET', 'acl', () => refuseIf(true, 501, 'NotImplemented')],
  ['PUT', '', (call) => (call.headers['x-amz-copy-source'] ? copy : put)(call)],
  ['GET', '', get],
  ['HEAD', '', get],
  ['DELETE', '', remove],
];

/** The URL may be whole, as a proxy gets it, and the bucket may be in the host. */
function parse({ method, url, headers }, buckets) {
  const [, path, search] = /^(?:http:\/\/[^/]*)?([^?]*)(.*)$/.exec(url);
  const [label] = headers.host.split('.');
  const [, name, key] = /^\/([^/]*)\/?(.*)$/s.exec(decodeURIComponent(buckets.has(label) ? `/${label}${path}` : path));
  return { method, path, headers, name, key, query: new URLSearchParams(search), bucket: buckets.get(name) };
}

/**
 * It has one bucket, named `settings.bucket` or else `bucket`. The other settings stay live as `server.settings`:
 * - `before(call)`: sees each signed request, and may throw a `Refusal`
 * - `clockOffset`: how far the server's clock is ahead, in milliseconds
 */
export async function startS3Server(service = 'aws', settings = {}) {
  const objects = new Map();
  const state = {
    dialect: DIALECTS[service],
    buckets: new Map([[settings.bucket ?? 'bucket', objects]]),
    uploads: new Map(),
  };
  const requests = [];
  const now = () => Date.now() + (settings.clockOffset ?? 0);

  function answer(call) {
    const { method, query, headers, body } = call;
    try {
      call.signer = signerOf(call, SECRET, now());
      settings.before?.(call);
      refuseIf(!call.bucket, 404, 'NoSuchBucket');
      refuseIf(Buffer.byteLength(call.key) > 1024, 400, 'KeyTooLongError');
      refuseIf(headers['content-md5'] && headers['content-md5'] !== hash('md5', body, 'base64'), 400, 'BadDigest');
      return ROUTES.find(([verb, name]) => verb === method && (!name || query.has(name)))[2](call);
    } catch (error) {
      if (error instanceof Refusal) return error.reply;
      throw error;
    }
  }

  const server = createServer(async (request, response) => {
    const received = await buffer(request).catch(() => undefined);
    if (!received) return;
    const call = { ...state, ...parse(request, state.buckets), body: received };
    const { status = 200, headers, body = '' } = answer(call);
    requests.push({ method: call.method, key: call.key, headers: call.headers, signer: call.signer, status });
    const framing = { date: new Date(now()).toUTCString(), 'content-length': Buffer.byteLength(body) };
    response.writeHead(status, { ...headers, ...framing }).end(Buffer.from(body));
  });
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  const origin = `http://127.0.0.1:${server.address().port}`;
  const credentials = { accessKeyId: 'TEST', secretAccessKey: SECRET };

  return {
    origin,
    settings,
    requests,
    objects,
    uploads: state.uploads,
    /** The `s3` option. The client sees the service's own host name, and all its requests come here as to a proxy. */
    options: { endpoint: `http://${state.dialect.host}`, proxy: origin, region: 'us-east-1', credentials },
    /** Stores an object as another client would. */
    put: (key, data, fields) => void objects.set(key, objectOf(data, fields)),
    close() {
      server.closeAllConnections();
      return new Promise((resolve) => server.close(resolve));
    },
  };
}
