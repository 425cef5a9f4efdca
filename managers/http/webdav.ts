import type { IncomingMessage } from 'node:http';
import type { Call } from '../../src/core/manager.js';
import { KIB } from '../../src/core/options.js';
import type { Connections } from '../common/connections.js';
import { contentOf, discard } from '../common/reply.js';
import { BUSY, statusOf } from './errors.js';
import type { Route } from './route.js';

export const MULTI_STATUS = 207;
const LONGEST_PROPERTIES = 256 * KIB;
const ASK_TYPE = Buffer.from('<?xml version="1.0"?><propfind xmlns="DAV:"><prop><resourcetype/></prop></propfind>');

/** The requests of one call to a server that may speak WebDAV. None follows a redirect, and each reply is released. */
export class WebDav {
  constructor(
    private readonly connections: Connections,
    private readonly call: Call,
  ) {}

  async ask(method: string, route: Route, headers?: Route['headers']): Promise<IncomingMessage> {
    const response = await this.#send(method, route, headers);
    // A host that limits connections would go on counting this one.
    if (BUSY.includes(statusOf(response))) response.destroy();
    else discard(response);
    return response;
  }

  /** What PROPFIND says is there, if it says so plainly. */
  async typeOf(route: Route): Promise<{ answer: IncomingMessage; type?: 'file' | 'directory' }> {
    const answer = await this.#send('PROPFIND', route, { depth: '0', 'content-type': 'application/xml' }, ASK_TYPE);
    const properties = statusOf(answer) === MULTI_STATUS ? await this.#textOf(answer) : '';
    discard(answer);
    if (/<([^\s<>/:]+:)?collection[\s/>]/.test(properties)) return { answer, type: 'directory' };
    const isFile = /<([^\s<>/:]+:)?resourcetype[\s/>]/.test(properties) && /HTTP\/[\d.]+ 200/.test(properties);
    return { answer, type: isFile ? 'file' : undefined };
  }

  /** Makes the directories above `route`. Resolves to whether the nearest may now be there. */
  async makeParents(route: Route): Promise<boolean> {
    const parent = { ...route, path: route.path.replace(/[^/]*\/?$/, '') };
    if (parent.path.length <= 1) return false;
    const make = async () => statusOf(await this.ask('MKCOL', parent));
    let status = await make();
    if (status === 409 && (await this.makeParents(parent))) status = await make();
    // Servers differ in how they refuse one that another writer has just made.
    return status !== 409;
  }

  async #textOf(response: IncomingMessage): Promise<string> {
    let text = '';
    for await (const chunk of contentOf(response, this.call.signal)) {
      text += Buffer.from(chunk).toString('latin1');
      if (text.length > LONGEST_PROPERTIES) return '';
    }
    return text;
  }

  #send(method: string, route: Route, headers: Route['headers'] = {}, body?: Uint8Array): Promise<IncomingMessage> {
    return this.connections.send({ ...route, method, headers: { ...route.headers, ...headers } }, body, this.call);
  }
}
