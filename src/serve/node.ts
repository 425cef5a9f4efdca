import type { IncomingMessage, ServerResponse } from 'node:http';
import { pipeline } from 'node:stream/promises';
import type { Handler } from './serve.js';

/** A listener for `http.createServer`, which is also a handler for Express. It never rejects. */
export type NodeListener = (request: IncomingMessage, response: ServerResponse) => Promise<void>;

/** Adapts what `serve` gives to `node:http`. A request's body is not passed on. */
export function toNodeListener(handler: Handler): NodeListener {
  return async (incoming, outgoing) => {
    const left = new AbortController();
    outgoing.once('close', () => left.abort());
    const request = toRequest(incoming, left.signal);
    if (!request) return void outgoing.writeHead(400).end();
    try {
      const { status, headers, body } = await handler(request);
      outgoing.writeHead(status, [...headers].flat());
      if (body) await pipeline(body, outgoing);
      else outgoing.end();
    } catch {
      // Once the status has gone out, only a broken connection tells the client that the body is not whole.
      if (outgoing.headersSent) outgoing.destroy();
      else outgoing.writeHead(500).end();
    }
  };
}

/** `undefined` for what `Request` cannot hold, such as a TRACE. */
function toRequest({ method, url = '', headers }: IncomingMessage, signal: AbortSignal): Request | undefined {
  try {
    const { origin } = new URL(`http://${headers.host ?? 'localhost'}`);
    const fields = Object.entries(headers).map(([name, value]): [string, string] => [name, String(value)]);
    return new Request(url.startsWith('/') ? origin + url : url, { method, headers: fields, signal });
  } catch {
    return undefined;
  }
}
