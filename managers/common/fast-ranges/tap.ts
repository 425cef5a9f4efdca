import type { Agent, ClientRequest, IncomingMessage } from 'node:http';
import type { OnReadOpts, Socket } from 'node:net';
import { KIB } from '../../../src/core/options.js';
import { LentBody } from './lent-body.js';
import { parsePlainHead } from './plain-head.js';

/** All sockets can share it, since what is read into it is copied out at once. */
const SCRATCH = Buffer.allocUnsafeSlow(64 * KIB);

const taps = new WeakMap<object, Tap>();
const bodies = new WeakMap<object, LentBody>();

/**
 * Stands between a socket and `node:http`, which allocates and copies each piece of a body twice. It passes on every byte,
 * but for the body of a plain reply to a range: there `node:http` gets the head alone. So requests, headers, certificates
 * and idle connections are all still its work.
 */
class Tap {
  readonly socket: Socket;
  #expected: { request: ClientRequest; range: string } | undefined;
  #body: LentBody | undefined;

  constructor(connect: (onread: OnReadOpts) => Socket) {
    this.socket = connect({
      buffer: () => this.#body?.room() ?? SCRATCH,
      callback: (count, buffer) => this.#receive(count, buffer),
    });
  }

  expect(request: ClientRequest, range: string): void {
    this.#expected = { request, range };
  }

  #receive(count: number, buffer: Uint8Array): boolean {
    if (this.socket.destroyed) return false;
    if (this.#body) return this.#feed(this.#body, count, buffer);
    const bytes = SCRATCH.subarray(0, count);
    const expected = this.#expected;
    this.#expected = undefined;
    const head = expected && this.socket.readableLength === 0 && parsePlainHead(bytes, expected.range);
    if (!head) return this.socket.push(Buffer.from(bytes));
    const body = new LentBody(this.socket, head.bodySize);
    expected.request.prependOnceListener('response', (response) => join(response, body, head.bodySize));
    this.socket.push(head.bodiless);
    return this.#feed(body, count - head.size, bytes.subarray(head.size));
  }

  #feed(body: LentBody, count: number, buffer: Uint8Array): boolean {
    const wantsMore = body.receive(count, buffer);
    this.#body = body.isArriving ? body : undefined;
    return wantsMore;
  }
}

/** The connection is free again once `response` is read to its end, which must wait for the end of `body`. */
function join(response: IncomingMessage, body: LentBody, size: number): void {
  bodies.set(response, body);
  response.headers['content-length'] = String(size);
  response.prependOnceListener('end', () => body.isArriving && body.discard());
  if (body.isArriving) body.onArrived = () => response.resume();
  else response.resume();
}

/** Puts a tap on each connection that `agent` makes. */
export function tapped(agent: Agent): Agent {
  // Their sockets are not Node's.
  if (process.versions.bun || process.versions.deno) return agent;
  const { createConnection } = agent as Agent & { createConnection(options: object, done: unknown): Socket };
  return Object.assign(agent, {
    createConnection(options: object, done: unknown): Socket {
      const tap = new Tap((onread) => createConnection.call(agent, { ...options, onread }, done) as Socket);
      taps.set(tap.socket, tap);
      return tap.socket;
    },
  });
}

/** Lets the reply to a GET of `range` have a lent body, if it is plain and its connection has a tap. */
export function borrowBody(request: ClientRequest, range: string): void {
  request.once('socket', (socket) => taps.get(socket)?.expect(request, range));
}

/** The body that takes the place of this reply's own. */
export function lentBodyOf(response: object): LentBody | undefined {
  return bodies.get(response);
}
