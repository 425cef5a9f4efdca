import type { Duplex } from 'node:stream';
import type { Client } from 'ssh2';
import { abortable, abortError, onAbort } from '../../../src/core/abort.js';
import { StorageError } from '../../../src/core/errors.js';
import { connectionLost, oneLine, transportError } from '../errors.js';
import type { SshOptions } from '../options.js';
import type { Caller, Transport } from '../remote.js';
import { openSftp } from '../sftp/channel.js';
import { SftpRemote } from '../sftp/remote.js';
import { ShellRemote } from '../shell/remote.js';
import { openShell } from '../shell/shell.js';
import { Login } from './login.js';
import type { Hop } from './route.js';
import { openWire, type Wire } from './wire.js';

const KEEPALIVE_MS = 15_000;
const KEEPALIVE_PROBES = 3;
const CONNECT_FAILED = 2;
const LOOPBACK = /^(localhost|::1|(::ffff:)?127(\.\d+){3})$/i;

/** ssh2 has no public way to probe a server, and the timer of its own keepalive holds the process open. */
interface Pingable {
  _callbacks: (() => void)[];
  _protocol: { ping(): void };
}

/** One logged-in SSH connection. It never keeps the process alive. */
export class Connection {
  transport!: Transport;
  /** The server, by the address that was reached rather than the name that was used. */
  address = '';
  /** Whether logging in needed an answer from the user. */
  prompted = false;
  readonly #lifetime = new AbortController();
  readonly #wire: Wire;
  readonly #clients: Client[] = [];
  /** Set if a host key was not accepted. */
  #objection: { tryAnother?: boolean } | undefined;

  /** Resolves once files can be reached. */
  static async open(route: readonly Hop[], options: SshOptions, caller: Caller): Promise<Connection> {
    let objection: unknown;
    for (;;) {
      const connection = new Connection(route[0] as Hop);
      const forget = onAbort(caller.signal, () => connection.close(abortError(caller.signal)));
      // Only progress in logging in is the opener's business, though the shell keeps its first caller.
      let isOpening = true;
      const touch = () => isOpening && caller.touch();
      try {
        await connection.#start(route, options, { signal: connection.signal, touch });
        return connection;
      } catch (error) {
        const failure = transportError(error);
        connection.close(failure);
        if (connection.#objection) objection ??= failure;
        if (connection.#objection?.tryAnother) continue;
        // With the rejected types of key left out, the handshake fails if the server has no other.
        const isKeyAtFault = connection.#objection || failure.code === 'UNSUPPORTED';
        throw isKeyAtFault ? (objection ?? failure) : failure;
      } finally {
        isOpening = false;
        forget();
      }
    }
  }

  private constructor(first: Hop) {
    this.#wire = openWire(first, (error) => this.close(error));
  }

  /** Aborts, with the reason, when the connection ends. */
  get signal(): AbortSignal {
    return this.#lifetime.signal;
  }

  close(reason = new StorageError('UNAVAILABLE', 'the SSH connection was closed')): void {
    if (this.signal.aborted) return;
    this.#lifetime.abort(reason);
    this.#clients[0]?.end();
    this.#wire.close();
  }

  async #start(route: readonly Hop[], options: SshOptions, caller: Caller): Promise<void> {
    let client: Client | undefined;
    let machine = '';
    for (const hop of route) {
      const stream = client ? await abortable(tunnel(client, hop), this.signal) : this.#wire.stream;
      const isDirect = !client;
      client = await this.#logIn(hop, stream, caller);
      if (isDirect) machine = this.#wire.peer().replace(LOOPBACK, 'localhost');
      // To a jump host, the loopback address is itself.
      else if (!LOOPBACK.test(hop.host)) machine = `${this.address}>${hop.host.toLowerCase()}`;
      this.address = `${machine}:${hop.port}`;
    }
    const last = client as Client;
    this.#keepAlive(last, options.keepalive ?? KEEPALIVE_MS);
    this.transport = await openTransport(last, options, caller, (error) => this.close(error));
  }

  async #logIn(hop: Hop, stream: Duplex, caller: Caller): Promise<Client> {
    const login = new Login(hop, caller);
    try {
      await login.run(stream);
    } catch (error) {
      if (login.objection) this.#objection = { tryAnother: hop.hostKeys.tryAnother?.() };
      throw error;
    }
    const onEnd = () => this.close(connectionLost());
    login.client
      .on('error', (error) => this.close(transportError(error)))
      .on('end', onEnd)
      .on('close', onEnd);
    this.prompted ||= login.prompted;
    this.#clients.push(login.client);
    return login.client;
  }

  #keepAlive(client: Client, interval: number): void {
    if (interval === 0) return;
    let heard = 0;
    let unanswered = 0;
    const timer = setInterval(() => {
      unanswered = this.#wire.bytesRead() > heard ? 0 : unanswered + 1;
      heard = this.#wire.bytesRead();
      if (unanswered > KEEPALIVE_PROBES) this.close(new StorageError('TIMEOUT', 'the server stopped answering'));
      else if (unanswered > 0) ping(client as unknown as Pingable);
    }, interval).unref();
    onAbort(this.signal, () => clearInterval(timer));
  }
}

async function openTransport(
  client: Client,
  options: SshOptions,
  opener: Caller,
  onEnd: (error: StorageError) => void,
): Promise<Transport> {
  const { protocol } = options;
  const channel = protocol === 'scp' ? undefined : await openSftp(client, options, opener, onEnd);
  if (channel) {
    return {
      bind: (caller) => new SftpRemote(channel, caller),
      holdsOpen: (path) => channel.writing.has(path),
      isNeeded: () => channel.writing.keepsAnyOpen,
    };
  }
  if (protocol === 'sftp') throw new StorageError('UNSUPPORTED', 'the server has no SFTP subsystem');
  if (options.staging === false) throw new StorageError('UNSUPPORTED', 'ssh.staging can be false only with SFTP');
  const shell = await openShell(client, opener, onEnd);
  return { bind: (caller) => new ShellRemote(shell, caller), holdsOpen: () => false, isNeeded: () => false };
}

function ping(client: Pingable): void {
  client._callbacks.push(() => {});
  client._protocol.ping();
}

function tunnel(client: Client, { host, port }: Hop): Promise<Duplex> {
  return new Promise((resolve, reject) => {
    client.forwardOut('127.0.0.1', 0, host, port, (error, channel) => {
      if (!error) return resolve(channel);
      const { reason } = error as { reason?: unknown };
      const code = typeof reason === 'number' && reason !== CONNECT_FAILED ? 'PERMISSION_DENIED' : 'UNAVAILABLE';
      reject(new StorageError(code, `the jump host did not connect to ${host}:${port}: ${oneLine(error.message)}`));
    });
  });
}
