import { execFileSync } from 'node:child_process';
import {
  appendFileSync,
  chmodSync,
  existsSync,
  mkdirSync,
  readdirSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { SshManager } from '../../managers/scp/manager.js';
import { tempDir } from '../support/files.js';
import { hasServer } from '../support/servers.js';
import { acceptKey, atNth, failureOf, isType, losingReply, makeKey, setUp, startManager } from './support.js';

const [OK, EOF, MISSING] = [0, 1, 2];
const answer = (status) => (session, packet) => {
  session.fail(packet, status);
  return null;
};
const latin1 = (text) => Buffer.from(text, 'latin1');

/** A server without SFTP, on which `script` runs before the real `command`. */
function withWrapped(command, script) {
  const bin = tempDir();
  const real = execFileSync('sh', ['-c', `command -v ${command}`], { encoding: 'utf8' }).trim();
  writeFileSync(join(bin, command), `#!/bin/sh\n${script}\nexec ${real} "$@"\n`, { mode: 0o755 });
  return startManager({ sftp: false, bin });
}

describe.skipIf(!hasServer('sshd')).each([true, false])('with SFTP: %s', (sftp) => {
  it('does not list a directory that cannot be searched as empty', async () => {
    const { fs, url, dir, put } = await setUp({ sftp, unprivileged: true });
    mkdirSync(join(dir, 'sub'));
    put('sub/a', 'precious');
    chmodSync(join(dir, 'sub'), 0o644);
    onTestFinished(() => chmodSync(join(dir, 'sub'), 0o755));
    await expect(fs.list(`${url}sub`)).rejects.toMatchObject({ code: 'PERMISSION_DENIED' });
  });

  it('reports a name that is not UTF-8 as staying, and does not delete its double', async () => {
    const { manager, at, call, dir } = await startManager({ sftp });
    for (const name of ['a\xe9', 'b\xe9']) writeFileSync(latin1(join(dir, name)), 'x');
    for (const name of ['b\ufffd', 'c\ufffd']) writeFileSync(join(dir, name), 'x');
    symlinkSync(latin1('a\xe9'), join(dir, 'link'));
    const { entries } = await manager.list(at(''), call());
    expect(entries.filter(({ unreadable }) => !unreadable).map(({ path }) => path)).toEqual(['c\ufffd']);
    const targets = ['a', 'b', 'c', 'd'].map((name) => ({ at: at(`${name}\ufffd`), type: 'file' as const }));
    const raw = { at: at('').child('c\udce9'), type: 'file' as const };
    expect(await manager.delete([raw], call())).toMatchObject([{ code: 'UNSUPPORTED' }]);
    const errors = await manager.delete(targets, call());
    expect(errors.map(({ url }) => url)).toEqual(targets.slice(0, 2).map((target) => String(target.at)));
    expect(readdirSync(dir).sort()).toEqual(['a\ufffd', 'b\ufffd', 'b\ufffd', 'link']);
  });

  it('deletes only the version that is named', async () => {
    const { manager, at, call, dir } = await startManager({ sftp });
    const target = async (name) => {
      const { version } = await manager.write(at(name), Buffer.from('old'), call());
      return { at: at(name), type: 'file' as const, version };
    };
    const targets = [await target('a'), await target('b')];
    appendFileSync(join(dir, 'a'), 'more');
    expect(await manager.delete(targets, call())).toMatchObject([{ code: 'SOURCE_CHANGED' }]);
    expect(readdirSync(dir)).toEqual(['a']);
  });
});

describe.skipIf(!hasServer('sshd'))('SFTP', () => {
  it('names a link that is gone before it is read', async () => {
    const onRequest = (packet) => void (isType(packet, 'readlink') && rmSync(join(dir, 'link')));
    const { manager, at, call, dir } = await startManager({ onRequest });
    symlinkSync('a', join(dir, 'link'));
    expect(await manager.list(at(''), call())).toEqual({ entries: [{ type: 'file', path: 'link', vanished: true }] });
  });

  it.each([
    ['opendir', MISSING, 'UNAVAILABLE'],
    ['opendir', EOF, 'UNKNOWN'],
    ['readdir', MISSING, 'UNAVAILABLE'],
    ['readdir', OK, 'CORRUPT'],
  ])('fails a listing whose %s is answered with status %i', async (type, status, code) => {
    const onRequest = atNth(1, (packet) => isType(packet, type), answer(status));
    const { manager, at, call } = await startManager({ onRequest });
    await expect(manager.list(at(''), call())).rejects.toMatchObject({ code });
  });

  it('takes names that come after the end', async () => {
    const { fs, url, put } = await setUp({ onRequest: atNth(1, (packet) => isType(packet, 'readdir'), answer(EOF)) });
    put('a', '');
    expect(await fs.list(url)).toMatchObject([{ name: 'a' }]);
  });

  it('fails the listing of a directory that is renamed meanwhile', async () => {
    const onRequest = atNth(
      1,
      (packet) => isType(packet, 'readdir'),
      () => renameSync(join(dir, 'sub'), join(dir, 'other')),
    );
    const { manager, at, call, dir } = await startManager({ onRequest });
    mkdirSync(join(dir, 'sub/a'), { recursive: true });
    await expect(manager.list(at('sub'), call())).rejects.toMatchObject({ code: 'UNAVAILABLE' });
  });

  it.runIf(process.platform === 'linux')('fails a listing from which long paths would be left out', async () => {
    const { manager, at, call, dir } = await startManager();
    const nested = (depth) => `${'d'.repeat(99)}/`.repeat(depth);
    for (const depth of [20, 39]) {
      mkdirSync(join(dir, nested(depth)), { recursive: true });
      execFileSync('touch', ['n'.repeat(250)], { cwd: join(dir, nested(depth)) });
    }
    const outcomes = await Promise.allSettled([20, 39].map((depth) => manager.list(at(nested(depth)), call())));
    execFileSync('rm', ['-r', nested(1)], { cwd: dir });
    expect(outcomes).toMatchObject([{ value: { entries: { length: 2 } } }, { reason: { code: 'LIMIT_EXCEEDED' } }]);
  });

  it('finds out the types that a server leaves out', async () => {
    // In OpenSSH's attributes, the mode lies 20 bytes after flags of 15.
    const onReply = (packet) => {
      if (!isType(packet, 'name') && !isType(packet, 'attrs')) return;
      for (const { index } of packet
        .toString('latin1')
        .slice(9)
        .matchAll(/\0{3}\17\0{4}/g))
        packet[9 + index + 22] &= 0x0f;
    };
    const { fs, url, dir, put } = await setUp({ onReply });
    mkdirSync(join(dir, 'directory'));
    put('file', 'x');
    symlinkSync('directory', join(dir, 'symlink'));
    expect(await fs.list(url)).toMatchObject(['directory', 'file', 'symlink'].map((type) => ({ type, name: type })));
  });

  it('does not take "end of file" for a rename that was made', async () => {
    const onRequest = (packet, session) =>
      packet.includes('posix-rename@') ? answer(EOF)(session, packet) : undefined;
    const { fs, url, files } = await setUp({ onRequest });
    await expect(fs.upload(`${url}a`, 'new')).rejects.toMatchObject({ code: 'UNKNOWN' });
    expect(files()).toEqual({});
  });

  it('keeps a file that it set aside when a stranger has taken its place', async () => {
    const onRequest = atNth(
      3,
      (packet) => isType(packet, 'rename'),
      () => put('a', 'stranger'),
    );
    const { fs, url, put, files } = await setUp({ without: ['posix-rename'], onRequest });
    put('a', 'old');
    await failureOf(fs.upload(`${url}a`, 'new', { retries: 0 }));
    expect(Object.values(files()).sort()).toEqual(['old', 'stranger']);
  });

  it('does not repeat a move whose reply was lost with a new file of the same name', async () => {
    const lossy = losingReply((packet) => packet.includes('posix-rename@'));
    const onReply = (packet, session) => {
      if (session.doomed && !existsSync(join(dir, 'log'))) put('log', 'next');
      return lossy.onReply(packet, session);
    };
    const { fs, url, dir, put, files } = await setUp({ ...lossy, onReply });
    put('log', 'only copy');
    await fs.move(`${url}log`, `${url}log.1`).catch(() => {});
    expect(files()).toEqual({ log: 'next', 'log.1': 'only copy' });
  });

  it('knows a server through itself as a jump host', async () => {
    const key = makeKey();
    const login = { identityFile: key.path };
    const { manager, at, call, port, ssh } = await startManager(
      { forwards: true, authenticate: acceptKey(key) },
      login,
    );
    const jumping = new SshManager({
      ...ssh,
      ...login,
      configFile: false,
      agent: false,
      proxyJump: `127.0.0.1:${port}`,
    });
    onTestFinished(() => jumping.close());
    expect(await jumping.identify(at('a'), call())).toBe(await manager.identify(at('a'), call()));
  });
});

describe.skipIf(!hasServer('sshd'))('the shell', () => {
  it('lists a directory from which a file vanishes', async () => {
    const { manager, at, call, dir } = await withWrapped('stat', 'rm -f ./gone');
    mkdirSync(join(dir, 'sub'));
    for (const name of ['gone', 'kept']) writeFileSync(join(dir, 'sub', name), 'x');
    const { entries } = await manager.list(at('sub'), call());
    expect(entries.sort((a, b) => a.path.localeCompare(b.path))).toMatchObject([
      { path: 'gone', vanished: true },
      { path: 'kept', size: 1 },
    ]);
  });

  it.each([
    ['fails', 'exit 1', 'UNAVAILABLE'],
    ['is killed', 'kill -9 $$', 'UNAVAILABLE'],
    ['is cut short', "printf './a/81a4 1'; exit", 'CORRUPT'],
  ])('fails a listing when find %s', async (_name, script, code) => {
    const { manager, at, call } = await withWrapped('find', script);
    await expect(manager.list(at(''), call())).rejects.toMatchObject({ code });
  });

  it('does not take a path on a broken mount for missing', async () => {
    const { manager, at, call } = await withWrapped('ls', 'echo "ls: $2: Input/output error" >&2; exit 2');
    await expect(manager.stat(at('a'), call())).rejects.toThrow('Input/output error');
    await expect(manager.list(at('a'), call())).rejects.toThrow('Input/output error');
    expect(await manager.delete([{ at: at('a'), type: 'file' }], call())).toHaveLength(1);
  });
});
