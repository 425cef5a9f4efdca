import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import ssh2 from 'ssh2';
import { onTestFinished } from 'vitest';
import { createService } from '../../index.js';
import { SshManager } from '../../managers/scp/manager.js';
import { parseUrl } from '../../src/core/parse-url.js';
import { tempDir } from '../support/files.js';

export const SFTP_SERVER = ['/usr/lib/openssh', '/usr/libexec/openssh', '/usr/libexec', '/usr/lib/ssh']
  .map((folder) => join(folder, 'sftp-server'))
  .find(existsSync);

/** The types of SFTP packets. */
export const PACKET = {
  open: 3,
  close: 4,
  read: 5,
  write: 6,
  lstat: 7,
  opendir: 11,
  readdir: 12,
  mkdir: 14,
  rename: 18,
  readlink: 19,
  status: 101,
  handle: 102,
  name: 104,
  attrs: 105,
  extended: 200,
  extendedReply: 201,
};
export const PASSWORD = 'p@ss:w/rd';

/** A service that is closed when the test ends. It reads no config and asks no agent, unless `ssh` says so. */
export function serviceWith(ssh, options = {}) {
  const fs = createService({ retryDelay: 1, ...options, ssh: { configFile: false, agent: false, ...ssh } });
  onTestFinished(() => fs.close());
  return fs;
}

export const failureOf = (promise) =>
  promise.then(
    () => Promise.reject(new Error('it succeeded')),
    (error) => error,
  );

export function makeKey({ type = 'ed25519', passphrase = '', path = join(tempDir(), 'key') } = {}) {
  const bits = type === 'rsa' ? ['-b', '2048'] : [];
  execFileSync('ssh-keygen', ['-q', '-t', type, ...bits, '-a', '1', '-N', passphrase, '-C', '', '-f', path]);
  return {
    path,
    secret: readFileSync(path, 'utf8'),
    line: readFileSync(`${path}.pub`, 'utf8').trim(),
    fingerprint: execFileSync('ssh-keygen', ['-lf', `${path}.pub`], { encoding: 'utf8' }).split(' ')[1],
  };
}

export function acceptPassword(context) {
  if (context.method === 'password' && context.password === PASSWORD) context.accept();
  else context.reject(['password']);
}

export const acceptKey = (key) => (context) => {
  const allowed = ssh2.utils.parseKey(key.line);
  const matches = context.method === 'publickey' && context.key.data.equals(allowed.getPublicSSH());
  if (matches && (!context.signature || allowed.verify(context.blob, context.signature, context.hashAlgo) === true)) {
    context.accept();
  } else context.reject(['publickey']);
};

/**
 * An SSH server on loopback whose habits a test picks. OpenSSH's sftp-server and the shell do the file work.
 *
 * - `sftp`: false for none. `without`: the requests that sftp-server refuses.
 * - `onRequest(packet, session)` and `onReply` see each SFTP packet, and return another, or null to swallow it.
 * - `bin`: a folder that goes first in PATH. `greeting`: what the login shell prints.
 * - `unprivileged`: permissions count, even if the tests run as root.
 */
export async function startOddServer(habits = {}) {
  const { hostKeys = [makeKey()], authenticate = acceptPassword, mostConnections = Infinity } = habits;
  const dir = tempDir();
  chmodSync(dir, 0o777);
  const stats = { connections: 0, logins: [], sessions: 0, commands: [], tunnels: [] };
  const sockets = new Set();
  const children = new Set();

  const run = (channel, program, args) => {
    const uid = habits.unprivileged && process.getuid() === 0 ? 65534 : undefined;
    const env = { HOME: dir, PATH: [habits.bin ?? [], process.env.PATH].flat().join(':') };
    const child = spawn(program, args, { cwd: dir, env, uid, gid: uid });
    children.add(child);
    child.stdin.on('error', () => {});
    child.stderr.on('data', (data) => channel.stderr.write(data));
    channel.on('end', () => child.stdin.end()).on('close', () => child.stdout.destroy());
    child.on('close', (status) => {
      children.delete(child);
      channel.write('', () => {
        channel.exit(status ?? 255);
        channel.end();
      });
    });
    return child;
  };

  const serveSftp = (channel, socket) => {
    const child = run(channel, SFTP_SERVER, habits.without ? ['-P', habits.without.join(',')] : []);
    const session = {
      unanswered: 0,
      pass: (packet) => child.stdin.write(packet),
      hangUp: () => socket.destroy(),
      fail: (packet, status = 4) => channel.write(failure(packet, status)),
    };
    eachPacket(channel, (packet) => {
      const passed = habits.onRequest?.(packet, session);
      if (passed === null) return;
      session.unanswered++;
      child.stdin.write(passed ?? packet);
    });
    eachPacket(child.stdout, (packet) => {
      session.unanswered--;
      const passed = habits.onReply?.(packet, session);
      if (passed !== null) channel.write(passed ?? packet);
    });
  };

  const serve = (client, socket) => {
    client.on('error', () => {});
    client.on('authentication', (context) => {
      stats.logins.push({ method: context.method, username: context.username });
      authenticate(context);
    });
    client.on('tcpip', (accept, reject, { destIP, destPort }) => {
      if (!habits.forwards || destIP !== '127.0.0.1') return reject();
      stats.tunnels.push(destPort);
      const [channel, onward] = [accept(), connect({ host: destIP, port: destPort, noDelay: true })];
      sockets.add(onward.on('error', () => channel.close()));
      channel.pipe(onward).pipe(channel);
    });
    client.on('session', (accept) => {
      stats.sessions++;
      const session = accept();
      if (habits.sftp !== false) session.on('subsystem', (start) => serveSftp(start(), socket));
      if (habits.shell === false) return;
      session.on('exec', (start, _reject, { command }) => {
        stats.commands.push(command);
        const channel = start();
        if (habits.greeting) channel.write(habits.greeting);
        const child = run(channel, 'sh', ['-c', command]);
        channel.pipe(child.stdin);
        child.stdout.pipe(channel, { end: false });
      });
    });
  };

  const listener = createServer({ noDelay: true }, (socket) => {
    stats.connections++;
    socket.on('error', () => {});
    if (sockets.size >= mostConnections) return socket.destroy();
    sockets.add(socket.on('close', () => sockets.delete(socket)));
    const server = new ssh2.Server(
      { hostKeys: hostKeys.map(({ secret }) => secret), algorithms: habits.algorithms, ident: habits.ident },
      (client) => serve(client, socket),
    );
    server.injectSocket(socket);
  });
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(async () => {
    listener.close();
    for (const socket of sockets) socket.destroy();
    await Promise.all([...children].map((child) => child.kill() && once(child, 'exit')));
  });

  const { port } = listener.address();
  const ssh = { password: PASSWORD, hostFingerprint: hostKeys[0].fingerprint };
  return { port, dir, stats, sockets, hostKeys, ssh, url: `scp://tester@127.0.0.1:${port}${dir}/` };
}

/** An odd server, and a manager that is called with no service in between. */
export async function startManager(habits = {}, ssh = {}) {
  const server = await startOddServer(habits);
  const manager = new SshManager({ configFile: false, agent: false, ...server.ssh, ...ssh });
  onTestFinished(() => manager.close());
  const at = (name) => parseUrl(server.url + name);
  const call = (more = {}) => ({ signal: new AbortController().signal, touch() {}, attributes: {}, ...more });
  return { ...server, manager, at, call };
}

/** An odd server, a service for it, and short ways to its files. */
export async function setUp(habits = {}, ssh = {}) {
  const server = await startOddServer(habits);
  const files = () =>
    Object.fromEntries(readdirSync(server.dir).map((name) => [name, readFileSync(join(server.dir, name), 'latin1')]));
  const put = (name, content) => writeFileSync(join(server.dir, name), content, { mode: 0o644 });
  return { ...server, files, put, fs: serviceWith({ ...server.ssh, ...ssh }) };
}

export const isType = (packet, type) => packet[4] === PACKET[type];

/** Calls `act` for the nth packet that passes `test`. */
export function atNth(nth, test, act) {
  let seen = 0;
  return (packet, session) => (test(packet) && ++seen === nth ? act(session, packet) : undefined);
}

export function hangUp(session) {
  session.hangUp();
  return null;
}

/** Lets the nth such request take effect, and hangs up in place of its reply. */
export function losingReply(test, nth = 1) {
  let id = -1;
  return {
    onRequest: atNth(nth, test, (session, packet) => {
      session.doomed = true;
      id = packet.readUInt32BE(5);
    }),
    onReply: (packet, session) => (session.doomed && packet.readUInt32BE(5) === id ? hangUp(session) : undefined),
  };
}

function eachPacket(stream, onPacket) {
  let pending = Buffer.alloc(0);
  stream.on('data', (data) => {
    pending = Buffer.concat([pending, data]);
    while (pending.length >= 4 && pending.length >= 4 + pending.readUInt32BE(0)) {
      const packet = pending.subarray(0, 4 + pending.readUInt32BE(0));
      pending = pending.subarray(packet.length);
      onPacket(packet);
    }
  });
}

/** A status, in answer to `request`. */
function failure(request, status) {
  const reply = Buffer.alloc(21);
  reply.writeUInt32BE(17);
  reply[4] = PACKET.status;
  request.copy(reply, 5, 5, 9);
  reply.writeUInt32BE(status, 9);
  return reply;
}
