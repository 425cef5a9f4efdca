import { linkSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, vi } from 'vitest';
import { contents, folder } from '../cli/support.js';
import { afs } from '../support/cli.js';
import { noise, sha256 } from '../support/files.js';
import { hasServer } from '../support/servers.js';
import { atNth, hangUp, isType, PASSWORD, setUp, startManager, startOddServer } from './support.js';

const LARGE = noise(6_500_000);
const STAT = ['stat', 'lstat', 'fstat'];
const RENAME = ['rename', 'posix-rename'];
const TREE = { a: 'a', 'd/b': 'b', 'd/c': 'c', 'd/e/f': 'f' };
const BLIND = [
  { without: STAT },
  { without: ['read', 'opendir', 'setstat', 'fsetstat', 'lsetstat', ...STAT] },
  { without: [...STAT, ...RENAME, 'remove'], staging: false },
];
const WITHOUT_RENAME = [
  { without: RENAME, staging: false },
  { without: [...RENAME, 'remove'], staging: false },
];

describe.skipIf(!hasServer('sshd'))('a drop box', () => {
  it.each([...BLIND, ...WITHOUT_RENAME])('takes uploads without $without', async ({ without, staging }) => {
    const { fs, url, dir } = await setUp({ without }, { staging });
    await fs.upload(`${url}d/a`, LARGE);
    expect(sha256(readFileSync(join(dir, 'd/a')))).toBe(sha256(LARGE));
    await Promise.all(Object.entries(TREE).map(([path, text]) => fs.upload(`${url}d/${path}`, text)));
    expect(contents(join(dir, 'd'))).toEqual(TREE);
  });

  it.each(BLIND)('takes a copy of a file without $without', async ({ without, staging }) => {
    const { fs, url, files } = await setUp({ without }, { staging });
    const source = folder({ a: 'a', b: 'b' });
    await fs.copy(join(source, 'a'), `${url}named`);
    await fs.copy(join(source, 'b'), url);
    expect(files()).toEqual({ named: 'a', b: 'b' });
  });

  it.each(WITHOUT_RENAME)('takes a copy and then a move of a tree without $without', async ({ without, staging }) => {
    const { fs, url, dir } = await setUp({ without }, { staging });
    const source = folder({ 'tree/a': 'a', 'tree/d/b': 'b' });
    await fs.copy(join(source, 'tree'), `${url}tree`);
    await fs.move(join(source, 'tree'), `${url}tree`);
    // The empty file that tells the two sides apart stays where nothing may be removed.
    const stored = Object.entries(contents(dir)).filter(([, text]) => text || !without.includes('remove'));
    expect([Object.fromEntries(stored), contents(source)]).toEqual([{ 'tree/a': 'a', 'tree/d/b': 'b' }, {}]);
  });

  it('is written to by the command under --no-staging', async () => {
    const { url, ssh, files } = await setUp({ without: RENAME });
    const dest = `${url.replace('tester', `tester:${encodeURIComponent(PASSWORD)}`)}f`;
    const cwd = folder({ f: 'f' });
    const args = ['cp', 'f', dest, '--host-fingerprint', ssh.hostFingerprint];
    expect([(await afs(args, { cwd, env: { HOME: cwd } })).status, files()]).toEqual([1, {}]);
    expect([(await afs([...args, '--no-staging'], { cwd, env: { HOME: cwd } })).status, files()]).toEqual([
      0,
      { f: 'f' },
    ]);
  });

  it('has a link replaced in place, not what it leads to', async () => {
    const { fs, url, dir, put, files } = await setUp({}, { staging: false });
    put('a', 'kept');
    symlinkSync('a', join(dir, 'l'));
    await fs.upload(`${url}l`, 'new');
    expect(files()).toEqual({ a: 'kept', l: 'new' });
  });

  it('keeps a file that is edited, which cannot be done in place', async () => {
    const { fs, url, put, files } = await setUp({ without: RENAME }, { staging: false });
    put('a', 'old');
    const { version } = await fs.stat(`${url}a`);
    await expect(fs.upload(`${url}a`, 'new', { ifVersion: version })).rejects.toMatchObject({
      code: 'PERMISSION_DENIED',
    });
    expect(files()).toEqual({ a: 'old' });
  });
});

describe.skipIf(!hasServer('sshd'))('a file that is written in place onto itself', () => {
  const expectWhole = (dir) => expect(sha256(readFileSync(join(dir, 'a')))).toBe(sha256(LARGE));

  it.each(['copy', 'move'])('is refused by %s, from its local path or a second host', async (method) => {
    const { fs, url, dir, put } = await setUp({}, { staging: false });
    const second = await startOddServer();
    const alias = second.url.replace(second.dir, dir);
    put('a', LARGE);
    for (const from of [`${dir}/`, alias]) {
      for (const name of ['a', '']) {
        const run = fs[method](from + name, url + name, { source: { ssh: second.ssh } });
        await expect(run).rejects.toThrow(/under two names/);
        expectWhole(dir);
      }
    }
    expect(readdirSync(dir)).toEqual(['a']);
  });

  it.each(['copy', 'move'])('outlasts a %s on a server that forbids a look', async (method) => {
    const { fs, url, dir, put } = await setUp({ without: STAT }, { staging: false });
    put('a', LARGE);
    const outcome = await fs[method](join(dir, 'a'), `${url}a`).catch(({ code }) => code);
    expectWhole(dir);
    expect(outcome).toEqual(method === 'copy' ? expect.objectContaining({ files: 1 }) : 'SOURCE_CHANGED');
  });

  it('outlasts a copy onto its hard link, though the write must start again', async () => {
    const onRequest = atNth(1, (packet) => isType(packet, 'write'), hangUp);
    const { fs, url, dir, put } = await setUp({ onRequest }, { staging: false });
    put('a', LARGE);
    linkSync(join(dir, 'a'), join(dir, 'b'));
    await fs.copy(join(dir, 'a'), `${url}b`);
    expectWhole(dir);
  });

  it('is not mistaken for its own earlier copy', async () => {
    const { fs, url, dir } = await setUp({}, { staging: false });
    const source = folder({ a: LARGE });
    await fs.copy(source, url);
    expect(await fs.copy(source, url)).toMatchObject({ files: 1, bytes: LARGE.length });
    expectWhole(dir);
    expect(readdirSync(dir)).toEqual(['a']);
  });
});

describe.skipIf(!hasServer('sshd'))('a server that refuses a shortcut', () => {
  it.each([{ without: ['fsync'] }, { ident: 'AWS_SFTP_1.2' }])(
    'gets a file in order through one handle: %j',
    async (habits) => {
      const offsets = [];
      let opens = 0;
      const onRequest = (packet) => {
        opens += Number(isType(packet, 'open'));
        if (isType(packet, 'write')) offsets.push(Number(packet.readBigUInt64BE(13 + packet.readUInt32BE(9))));
      };
      const { fs, url, dir } = await setUp({ ...habits, onRequest });
      await fs.upload(`${url}a`, LARGE);
      expect(sha256(readFileSync(join(dir, 'a')))).toBe(sha256(LARGE));
      expect([opens, offsets]).toEqual([1, offsets.toSorted((a, b) => a - b)]);
    },
  );

  it.each(['write', 'close'])('gets the whole file again when its one handle is lost at a %s', async (type) => {
    const onRequest = atNth(1, (packet) => isType(packet, type), hangUp);
    const { fs, url, dir } = await setUp({ without: ['fsync'], onRequest });
    await fs.copy(join(folder({ a: LARGE }), 'a'), `${url}a`);
    expect([readdirSync(dir), sha256(readFileSync(join(dir, 'a')))]).toEqual([['a'], sha256(LARGE)]);
  });

  it('keeps its one handle while the writer pauses', async () => {
    const { manager, at, call, dir } = await startManager({ without: ['fsync'] });
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    const upload = await manager
      .startUpload(at('a'), call())
      .finally(() => vi.advanceTimersByTime(100_000).useRealTimers());
    await upload.put({ offset: 0, data: Buffer.from('late') }, call());
    await upload.commit(call());
    expect(readFileSync(join(dir, 'a'), 'utf8')).toBe('late');
  });

  it.each(['copy-data', 'fsync@openssh.com'])('does without %s that it offers and then forbids', async (extension) => {
    const onRequest = (packet, session) => {
      if (!isType(packet, 'extended') || !packet.includes(extension)) return undefined;
      session.fail(packet, 8);
      return null;
    };
    const { fs, url, put, files } = await setUp({ onRequest });
    put('a', 'a');
    await fs.copy(`${url}a`, `${url}b`);
    await fs.move(join(folder({ c: 'c' }), 'c'), `${url}c`);
    expect(files()).toEqual({ a: 'a', b: 'a', c: 'c' });
  });
});
