import { readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, vi } from 'vitest';
import { contents, folder } from '../cli/support.js';
import { afs } from '../support/cli.js';
import { noise, sha256 } from '../support/files.js';
import { hasServer } from '../support/servers.js';
import { atNth, hangUp, isType, PASSWORD, setUp, startManager } from './support.js';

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
