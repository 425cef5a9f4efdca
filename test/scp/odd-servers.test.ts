import { once } from 'node:events';
import { chmodSync, existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { noise, sha256, tempDir } from '../support/files.js';
import { freePort, hasServer } from '../support/servers.js';
import { atNth, failureOf, hangUp, isType, losingReply, PACKET, serviceWith, setUp } from './support.js';

const LARGE = noise(4_500_000);

async function expectRoundTrip({ fs, url, dir }, data = LARGE) {
  await fs.upload(`${url}a`, data);
  expect(sha256(readFileSync(join(dir, 'a')))).toBe(sha256(data));
  expect(sha256(await fs.download(`${url}a`))).toBe(sha256(data));
}

describe.skipIf(!hasServer('sshd'))('SFTP servers', () => {
  it('keeps many reads and writes in flight', async () => {
    const most = { [PACKET.read]: 0, [PACKET.write]: 0 };
    const held = [];
    // Replies wait while requests keep coming, as they would on a long link.
    let reads = 0;
    const onRequest = (packet, session) => {
      // Reading ahead grows as the first replies are taken.
      if (isType(packet, 'read') && ++reads <= 8) return;
      if (!(packet[4] in most) || most[packet[4]] >= 16) return;
      held.push(packet);
      most[packet[4]] = held.length;
      if (held.length < 16) return null;
      session.unanswered += 15;
      return Buffer.concat(held.splice(0));
    };
    await expectRoundTrip(await setUp({ onRequest }), noise(2_000_000));
    expect(Object.values(most)).toEqual([16, 16]);
  });

  it('asks again for the rest of a short read', async () => {
    const onRequest = (packet) => {
      const at = packet.length - 4;
      if (isType(packet, 'read')) packet.writeUInt32BE(Math.min(packet.readUInt32BE(at), 20_001), at);
    };
    const server = await setUp({ onRequest });
    server.put('a', LARGE);
    expect(sha256(await server.fs.download(`${server.url}a`, { retries: 0 }))).toBe(sha256(LARGE));
  });

  it('sends one request at a time with a window of 1', async () => {
    const onRequest = (packet, session) => {
      if (session.unanswered === 0) return;
      session.fail(packet);
      return null;
    };
    const server = await setUp({ onRequest }, { window: 1 });
    await expectRoundTrip(server);
    await Promise.all(['b', 'c'].map((name) => server.fs.upload(server.url + name, name, { mode: 0o600 })));
    expect(await server.fs.list(server.url)).toHaveLength(3);
  });

  it('writes in order through one handle with one connection', async () => {
    const offsets = [];
    let opens = 0;
    const onRequest = (packet) => {
      if (isType(packet, 'open')) opens++;
      if (isType(packet, 'write')) offsets.push(Number(packet.readBigUInt64BE(13 + packet.readUInt32BE(9))));
    };
    const { fs, url } = await setUp({ onRequest }, { connections: 1 });
    await fs.upload(`${url}a`, LARGE);
    expect(opens).toBe(1);
    expect(offsets).toEqual(offsets.toSorted((a, b) => a - b));
  });

  it('works with nothing but the plain protocol', async () => {
    const without = ['posix-rename', 'hardlink', 'fsync', 'limits', 'copy-data', 'statvfs', 'fstat'];
    const server = await setUp({ without });
    await expectRoundTrip(server);
    await server.fs.copy(`${server.url}a`, `${server.url}b`, { ifAbsent: true });
    expect(sha256(readFileSync(join(server.dir, 'b')))).toBe(sha256(LARGE));
  });

  it('makes do with one connection when the server refuses more', async () => {
    const server = await setUp({ mostConnections: 1 });
    await server.fs.upload(`${server.url}a`, LARGE, { retries: 0 });
    expect(sha256(await server.fs.download(`${server.url}a`, { retries: 0 }))).toBe(sha256(LARGE));
    expect(server.stats.connections).toBeLessThanOrEqual(8);
  });

  it('shares one session among calls, and closes it with the service', async () => {
    const { fs, url, stats, sockets } = await setUp({}, { connections: 1 });
    await Promise.all(Array.from({ length: 20 }, (_, name) => fs.upload(url + name, 'x')));
    expect(stats).toMatchObject({ connections: 1, sessions: 1 });
    await fs.close();
    await expect.poll(() => sockets.size, { timeout: 20_000 }).toBe(0);
  });

  it('uploads to a server that forbids changing attributes, and keeps a private file private', async () => {
    const { fs, url, dir, put, files } = await setUp({ without: ['setstat', 'fsetstat', 'lsetstat'] });
    put('script', 'old');
    chmodSync(join(dir, 'script'), 0o700);
    await fs.upload(`${url}script`, 'new');
    await fs.upload(`${url}dated`, 'new', { modified: new Date(1e12) });
    expect(files()).toEqual({ script: 'new', dated: 'new' });
    expect(statSync(join(dir, 'script')).mode & 0o777).toBe(0o700);
  });

  it('flushes the file and its directory before a move deletes the source', async () => {
    const source = join(tempDir(), 'a');
    writeFileSync(source, 'only copy');
    const flushes = [];
    const onRequest = (packet) => void (packet.includes('fsync@') && flushes.push(existsSync(source)));
    const { fs, url, files } = await setUp({ onRequest });
    await fs.move(source, `${url}a`);
    expect(flushes).toEqual([true, true]);
    expect(files()).toEqual({ a: 'only copy' });
  });

  it.each([
    ['room', 1n, 'UNKNOWN'],
    ['no room', 0n, 'LIMIT_EXCEEDED'],
  ])('does not publish a file when a write fails on a disk with %s', async (_name, freeBlocks, code) => {
    const refuse = (session, packet) => {
      session.fail(packet);
      return null;
    };
    const onRequest = atNth(9, (packet) => isType(packet, 'write'), refuse);
    const isDiskReport = (packet) => isType(packet, 'extendedReply') && packet.length === 97;
    const onReply = (packet) => void (isDiskReport(packet) && packet.writeBigUInt64BE(freeBlocks, 41));
    const { fs, url, put, files } = await setUp({ onRequest, onReply });
    put('a', 'old');
    await expect(fs.upload(`${url}a`, LARGE)).rejects.toMatchObject({ code });
    expect(files()).toEqual({ a: 'old' });
  });

  it('renames again when the server fails because another writer came between its steps', async () => {
    let refusals = 0;
    const onRequest = (packet, session) => {
      if (!packet.includes('posix-rename@') || refusals === 3) return;
      refusals++;
      session.fail(packet);
      return null;
    };
    const { fs, url, put, files } = await setUp({ onRequest });
    put('a', 'old');
    await fs.upload(`${url}a`, 'new', { retries: 0 });
    expect([refusals, files()]).toEqual([3, { a: 'new' }]);
  });

  it('lets one of several writes find a file absent, by hard links', async () => {
    const { fs, url, files } = await setUp();
    const writes = ['1', '2', '3', '4'].map((text) =>
      fs.upload(`${url}a`, text, { ifAbsent: true }).then(
        () => text,
        ({ code }) => code,
      ),
    );
    const [winner, ...losers] = (await Promise.all(writes)).sort();
    expect(losers).toEqual(Array(3).fill('ALREADY_EXISTS'));
    expect(files()).toEqual({ a: winner });
  });

  it('refuses a listed name that leads out of its directory', async () => {
    const onReply = (packet) => Buffer.from(packet.toString('latin1').replaceAll('..-evil', '../evil'), 'latin1');
    const { fs, url, put } = await setUp({ onReply });
    put('..-evil', 'x');
    const dest = tempDir();
    await expect(fs.copy(url, join(dest, 'inside'))).rejects.toMatchObject({ code: 'CORRUPT' });
    expect(existsSync(join(dest, 'evil'))).toBe(false);
  });

  describe('without posix-rename', () => {
    const without = ['posix-rename'];
    const isRename = (packet) => isType(packet, 'rename');

    it('replaces a file by setting the old one aside', async () => {
      const { fs, url, put, files } = await setUp({ without });
      put('a', 'old');
      put('b', 'older');
      await fs.upload(`${url}a`, 'new');
      await fs.move(`${url}a`, `${url}b`);
      expect(files()).toEqual({ b: 'new' });
    });

    it.each([
      ['is refused', (session, packet) => session.fail(packet)],
      ['loses the connection', hangUp],
    ])('puts the old file back when the last rename %s', async (_name, act) => {
      const onRequest = atNth(3, isRename, (session, packet) => {
        act(session, packet);
        return null;
      });
      const { fs, url, put, files } = await setUp({ without, onRequest });
      put('a', 'old');
      await failureOf(fs.upload(`${url}a`, 'new', { retries: 0 }));
      await fs.stat(url);
      expect(files()).toEqual({ a: 'old' });
    });

    it.each([1, 2, 3])('finishes an upload in parts when the reply to rename %i is lost', async (nth) => {
      const { fs, url, dir, put } = await setUp({ without, ...losingReply(isRename, nth) });
      put('a', 'old');
      await fs.upload(`${url}a`, LARGE);
      expect(readdirSync(dir)).toEqual(['a']);
      expect(sha256(readFileSync(join(dir, 'a')))).toBe(sha256(LARGE));
    });
  });

  describe('that fail', () => {
    it.each([
      ['posix-rename@', {}, LARGE],
      ['hardlink@', { ifAbsent: true }, LARGE],
      ['hardlink@', { ifAbsent: true }, noise(10)],
    ])('commits once when the reply to %s is lost (%#)', async (request, options, data) => {
      const habits = losingReply((packet) => isType(packet, 'extended') && packet.includes(request));
      const { fs, url, dir } = await setUp(habits);
      const retried = [];
      await fs.upload(`${url}a`, data, { ...options, onRetry: ({ error }) => retried.push(error.code) });
      expect(retried).toEqual(['UNAVAILABLE']);
      expect(readdirSync(dir)).toEqual(['a']);
      expect(sha256(readFileSync(join(dir, 'a')))).toBe(sha256(data));
    });

    it('never gives part of a listing when the connection is lost in it', async () => {
      const onRequest = atNth(3, (packet) => isType(packet, 'readdir'), hangUp);
      const { fs, url, put } = await setUp({ onRequest });
      for (let name = 0; name < 350; name++) put(String(name), '');
      await expect(fs.list(url, { retries: 0 })).rejects.toMatchObject({ code: 'UNAVAILABLE' });
      expect(await fs.list(url)).toHaveLength(350);
    });

    it('leaves a connection that goes silent during a read', async () => {
      const silence = atNth(
        3,
        (packet) => isType(packet, 'read'),
        (session) => (session.silent = true),
      );
      const onRequest = (packet, session) => (session.silent || silence(packet, session) ? null : undefined);
      const { fs, url, put, stats } = await setUp({ onRequest }, { connections: 1 });
      put('a', LARGE);
      await fs.stat(url);
      expect(sha256(await fs.download(`${url}a`, { timeout: 500 }))).toBe(sha256(LARGE));
      expect(stats.connections).toBeGreaterThan(1);
    });

    it('finds a dead connection by keepalive, and keeps a live one', async () => {
      const { fs, url, sockets, stats } = await setUp({}, { keepalive: 100 });
      await fs.stat(url);
      const [socket] = sockets;
      const heard = socket.bytesRead;
      await expect.poll(() => socket.bytesRead, { timeout: 20_000 }).toBeGreaterThan(heard + 150);
      await fs.stat(url);
      expect(stats.connections).toBe(1);
      socket.pause();
      await expect(fs.stat(url, { timeout: 0, retries: 0 })).rejects.toThrow('stopped answering');
    });
  });
});

describe.skipIf(!hasServer('sshd'))('servers without SFTP', () => {
  /** A server whose scp runs this in place of sending the file `a`, which holds "data". */
  async function withScp(script) {
    const bin = tempDir();
    writeFileSync(join(bin, 'scp'), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
    const server = await setUp({ sftp: false, bin });
    server.put('a', 'data');
    return server;
  }

  it('fetches a file by the scp protocol', async () => {
    const { fs, url } = await withScp(String.raw`[ "$1" = -f ] && printf 'C0644 4 a\nsent\0'`);
    expect(String(await fs.download(`${url}a`))).toBe('sent');
  });

  it.each([
    ['another name', String.raw`C0644 4 .bashrc\nevil\0`, 'CORRUPT'],
    ['a path', String.raw`C0644 4 ../a\nevil\0`, 'CORRUPT'],
    ['a directory', String.raw`D0755 4 a\nC0644 4 a\nevil\0E\n`, 'CORRUPT'],
    ['a second file', String.raw`C0644 4 a\ndata\0C0644 4 b\nevil\0`, 'CORRUPT'],
    ['another size', String.raw`C0644 5 a\nevil!\0`, 'SOURCE_CHANGED'],
    ['padding for a read that failed', String.raw`C0644 4 a\nda\0\0\1scp: I/O error\n`, 'UNKNOWN'],
  ])('accepts nothing when scp sends %s', async (_name, output, code) => {
    const { fs, url } = await withScp(`printf '${output}'`);
    const dest = tempDir();
    await expect(fs.copy(`${url}a`, `${dest}/`)).rejects.toMatchObject({ code });
    expect(readdirSync(dest)).toEqual([]);
  });

  it('is not misled by a login shell that prints, and shows that shell no name', async () => {
    const server = await setUp({ sftp: false, greeting: 'Welcome!\nC0644 1 a\n' });
    await expectRoundTrip(server);
    await expectRoundTrip(server, noise(100));
    expect(server.stats.commands.join()).not.toContain(server.dir);
  });

  it('says so when there is no shell either', async () => {
    const { fs, url } = await setUp({ sftp: false, shell: false });
    await expect(fs.stat(url)).rejects.toMatchObject({ code: 'UNSUPPORTED' });
  });
});

describe.skipIf(!hasServer('sshd'))('failures', () => {
  it.each([true, false])('reports a denied path, and loses nothing (SFTP: %s)', async (sftp) => {
    const { fs, url, dir, put } = await setUp({ sftp, unprivileged: true });
    for (const folder of ['closed', 'fixed']) mkdirSync(join(dir, folder));
    for (const name of ['secret', 'closed/a', 'fixed/a']) put(name, 'kept');
    const modes = { secret: 0, closed: 0, fixed: 0o555 };
    for (const [name, mode] of Object.entries(modes)) chmodSync(join(dir, name), mode);
    onTestFinished(() => Object.keys(modes).map((name) => chmodSync(join(dir, name), 0o700)));
    const source = join(tempDir(), 'a');
    writeFileSync(source, 'only copy');
    const denied = [
      () => fs.download(`${url}secret`),
      () => fs.exists(`${url}closed/a`),
      () => fs.list(`${url}closed`),
      () => fs.upload(`${url}fixed/a`, 'new'),
      () => fs.upload(`${url}fixed/new/a`, LARGE),
      () => fs.delete(`${url}fixed/a`),
      () => fs.move(source, `${url}fixed/b`),
    ];
    for (const call of denied)
      expect(await failureOf(call()), String(call)).toMatchObject({ code: 'PERMISSION_DENIED' });
    expect(readdirSync(join(dir, 'fixed'))).toEqual(['a']);
    expect(readFileSync(source, 'utf8')).toBe('only copy');
  });

  it('reports a dead host', async () => {
    const stat = serviceWith({ password: 'x', knownHosts: [] }).stat(`scp://127.0.0.1:${await freePort()}/a`);
    await expect(stat).rejects.toMatchObject({ code: 'UNAVAILABLE', message: expect.stringContaining('refused') });
  });

  it('times out on a host that never speaks, and hangs up on it', async () => {
    const open = new Set();
    const listener = createServer((socket) => open.add(socket.resume().on('close', () => open.delete(socket))));
    await once(listener.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void listener.close());
    const fs = serviceWith({ password: 'x', knownHosts: [] }, { timeout: 100, retries: 1 });
    await expect(fs.stat(`scp://127.0.0.1:${listener.address().port}/a`)).rejects.toMatchObject({ code: 'TIMEOUT' });
    await expect.poll(() => open.size, { timeout: 20_000 }).toBe(0);
  });
});
