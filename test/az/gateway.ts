import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';

/** A reply that Azure gives for an error. */
export const refusal = (status, code) => ({
  status,
  headers: { 'x-ms-error-code': code },
  body: `<?xml version="1.0"?><Error><Code>${code}</Code><Message>Refused.\nRequestId:1</Message></Error>`,
});

/** Serves `answer(request)` on loopback for the running test. `{ drop: true }` cuts the connection instead. */
export async function serve(answer) {
  const requests = [];
  const server = createServer(async (incoming, response) => {
    const { method, url, headers, rawHeaders } = incoming;
    const [path, search] = url.split('?');
    const query = Object.fromEntries(new URLSearchParams(search));
    const seen = {
      method,
      url,
      path: decodeURIComponent(path),
      query,
      headers,
      rawHeaders,
      body: await buffer(incoming),
    };
    requests.push(seen);
    const reply = await answer(seen);
    if (reply.drop) response.destroy();
    else response.writeHead(reply.status, reply.headers).end(reply.body);
  });
  // So that the counts of requests hold no retry on a connection that had just closed.
  server.keepAliveTimeout = 0;
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  return { endpoint: `http://127.0.0.1:${server.address().port}/devstoreaccount1`, requests };
}

/** What Microsoft's reference refuses, and Azurite lets through. */
function strictly({ method, query, headers, body }) {
  if (/^bytes=-/.test(headers.range ?? '')) return refusal(400, 'InvalidHeaderValue');
  if (method === 'PUT' && headers['content-length'] === undefined) return refusal(411, 'MissingContentLengthHeader');
  if (query.startFrom && headers['x-ms-version'] < '2026-02-06') return refusal(400, 'UnsupportedQueryParameter');
  const source = headers['x-ms-copy-source'];
  if (source && !source.includes('sig=') && !headers['x-ms-copy-source-authorization'])
    return refusal(401, 'CannotVerifyCopySource');
  if (source?.length > 2048) return refusal(400, 'InvalidHeaderValue');
  if (query.comp === 'batch' && String(body).split('DELETE ').length > 257)
    return refusal(400, 'ExceedsMaxBatchRequestCount');
  const names = Object.keys(headers).filter((name) => name.startsWith('x-ms-meta-'));
  if (!names.every((name) => /^x-ms-meta-[a-z_]\w*$/.test(name))) return refusal(400, 'InvalidMetadata');
}

/** Stands in front of Azurite, and is as strict as Azure. `gate.bend(request, forward)` may answer in its place. */
export async function gateway({ port }) {
  const forward = async ({ method, url, rawHeaders, body }) => {
    const outgoing = request({ host: '127.0.0.1', port, method, path: url, headers: rawHeaders, agent: false }).end(
      body,
    );
    const [reply] = await once(outgoing, 'response');
    return { status: reply.statusCode, headers: reply.rawHeaders, body: await buffer(reply) };
  };
  const gate = await serve(
    async (seen) => strictly(seen) ?? (await gate.bend?.(seen, () => forward(seen))) ?? forward(seen),
  );
  return Object.assign(gate, { sent: (comp) => gate.requests.filter(({ query }) => query.comp === comp) });
}
