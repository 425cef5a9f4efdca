import { writeFileSync } from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { ListMultipartUploadsCommand } from '@aws-sdk/client-s3';
import { onTestFinished, vi } from 'vitest';
import { serve, service } from '../http/support.js';
import { startS3Server } from '../servers/s3/index.mjs';
import { tempDir } from '../support/files.js';
import { createBucket, s3Client, s3Options } from '../support/s3.js';

export const MIB = 1024 * 1024;

/** A server that models a service, with the bucket `bucket`, and a service that uses it. */
export async function modelOf(name = 'aws', s3 = {}) {
  const server = await startS3Server(name);
  onTestFinished(() => server.close());
  return { ...server, fs: service({ s3: { ...server.options, ...s3 } }) };
}

/** Leaves the AWS SDK no settings of this machine, and puts `text` in the place of ~/.aws/config. */
export function useAwsConfig(text, variables = {}) {
  for (const name of Object.keys(process.env)) {
    if (/^AWS_(?!EC2_METADATA_DISABLED|SDK_JS)/.test(name)) vi.stubEnv(name, undefined);
  }
  const home = tempDir();
  writeFileSync(join(home, 'config'), text);
  const files = { HOME: home, AWS_CONFIG_FILE: join(home, 'config'), AWS_SHARED_CREDENTIALS_FILE: join(home, 'none') };
  for (const [name, value] of Object.entries({ ...files, ...variables })) vi.stubEnv(name, value);
  onTestFinished(() => void vi.unstubAllEnvs());
  return home;
}

/** A new bucket, with a service that reaches it directly and the SDK as a second opinion. */
export async function newBucket(ceph) {
  const Bucket = await createBucket(ceph);
  const sdk = s3Client(ceph);
  onTestFinished(() => sdk.destroy());
  const unfinished = async () =>
    ((await sdk.send(new ListMultipartUploadsCommand({ Bucket }))).Uploads ?? []).map(({ Key }) => Key);
  return { Bucket, url: `s3://${Bucket}/`, direct: service({ s3: s3Options(ceph) }), sdk, unfinished };
}

/**
 * Like `newBucket`, with `fs` going through a proxy that keeps each request in `calls`.
 * `intercept(call)` may resolve to a reply, `{ status, headers, body }`; otherwise `call.forward()` gives it.
 */
export async function faultyBucket(ceph, intercept = (_call): unknown => undefined, s3 = {}) {
  const calls = [];
  const front = await serve(async (request, response) => {
    const { method, url, headers } = request;
    const body = await buffer(request);
    const query = new URLSearchParams(url.split('?')[1]);
    const operation = /\.afs1-[\w-]+\.upload\?/.test(url)
      ? method === 'POST'
        ? 'claim'
        : 'unclaim'
      : operationOf(method, query, headers);
    const nth = calls.filter((earlier) => earlier.operation === operation).length + 1;
    const call = { operation, nth, url, query, headers, body, response, forward: () => forward(ceph, method, call) };
    calls.push(call);
    const reply = (await intercept(call)) ?? (await call.forward());
    if (response.destroyed || response.headersSent) return;
    const { 'transfer-encoding': _, 'content-length': length, ...rest } = reply.headers ?? {};
    const content = Buffer.from(reply.body ?? '');
    const framing = { 'content-length': method === 'HEAD' ? (length ?? 0) : content.length };
    response.writeHead(reply.status ?? 200, { ...rest, ...framing }).end(content);
  });
  const options = { ...s3Options(ceph), endpoint: front.origin, ...s3 };
  const sent = (operation) => calls.filter((call) => call.operation === operation);
  return { ...(await newBucket(ceph)), fs: service({ s3: options }), options, calls, sent };
}

function forward(ceph, method, { url: path, headers, body }) {
  return new Promise((resolve, reject) => {
    http
      .request(ceph.env.S3_ENDPOINT, { method, path, headers, agent: false }, (reply) => {
        const { connection: _, ...rest } = reply.headers;
        resolve(buffer(reply).then((content) => ({ status: reply.statusCode, headers: rest, body: content })));
      })
      .on('error', reject)
      .end(body);
  });
}

function operationOf(method, query, headers) {
  const copies = 'x-amz-copy-source' in headers;
  if (query.has('partNumber')) return copies ? 'copyPart' : 'putPart';
  if (query.has('uploadId')) return { POST: 'complete', GET: 'listParts', DELETE: 'abort' }[method];
  if (query.has('uploads')) return method === 'POST' ? 'start' : 'listUploads';
  if (query.has('list-type')) return 'list';
  if (query.has('delete')) return 'deleteBatch';
  return copies ? 'copy' : method.toLowerCase();
}

export const failure = (status, code, headers = {}) => ({
  status,
  headers,
  body: `<Error><Code>${code}</Code><Message>As the test wants it.</Message></Error>`,
});

/** Forwards a call, and changes the text of its reply. */
export async function edited(call, edit) {
  const reply = await call.forward();
  return { ...reply, body: edit(String(reply.body)) };
}

/** Lets a call take effect, and loses its reply. */
export async function loseReply(call) {
  await call.forward();
  return call.response.destroy();
}

export const paths = async (fs, url) =>
  (await fs.list(url, { recursive: true })).filter(({ type }) => type === 'file').map(({ path }) => path);
