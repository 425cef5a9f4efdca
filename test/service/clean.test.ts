import { mkdirSync, readdirSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { createFaker } from '../../faker/index.js';
import { createService } from '../../index.js';
import { lockName, stagingName } from '../../src/core/staging-name.js';
import { afs } from '../support/cli.js';
import { tempDir } from '../support/files.js';
import { hasServer, useServer } from '../support/servers.js';
import { sshOptions, sshUrl } from '../support/ssh.js';

const HOUR = 3600 * 1000;
const STAGED = stagingName('a');
const SET_ASIDE = stagingName('lock');

function tree(paths) {
  const dir = tempDir();
  for (const path of paths) {
    mkdirSync(dirname(join(dir, path)), { recursive: true });
    writeFileSync(join(dir, path), 'abc');
  }
  return { dir, left: () => readdirSync(dir, { recursive: true }).sort() };
}

function moveClock(by) {
  vi.setSystemTime(Date.now() + by);
  onTestFinished(() => void vi.useRealTimers());
}

it('removes staging files and locks after a day, and nothing else', async () => {
  const users = ['.afs-notes.tmp', 'a', 'a.partial', `${STAGED}.old`, `${stagingName('b')}/mine`];
  const { dir, left } = tree([...users, `d/e/${STAGED}`, `${SET_ASIDE}/holder/.afs-slot`]);
  const outside = tree([STAGED]);
  symlinkSync(outside.dir, join(dir, 'link'));
  const [fs, before] = [createService(), left()];
  moveClock(23 * HOUR);
  expect(await fs.clean(dir)).toEqual({ deleted: 0, bytes: 0 });
  moveClock(2 * HOUR);
  const paths = [];
  const result = await fs.clean(dir, { dryRun: true, onObject: ({ object }) => paths.push(object.path) });
  expect([result, paths, left()]).toEqual([{ deleted: 2, bytes: 6 }, [SET_ASIDE, `d/e/${STAGED}`], before]);
  expect(await fs.clean(dir)).toEqual(result);
  expect(left()).toEqual(before.filter((path) => !paths.some((gone) => path.startsWith(gone))));
  expect(outside.left()).toEqual([STAGED]);
});

it('removes the lock of a holder that has gone silent, and no other', async () => {
  const { dir, left } = tree(['a']);
  const fs = createService();
  mkdirSync(join(dir, lockName('a', 'download'), 'holder'), { recursive: true });
  await fs.clean(dir, { olderThan: 0 });
  moveClock(HOUR);
  await fs.clean(dir, { dryRun: true });
  expect(left()).toHaveLength(3);
  await fs.clean(dir);
  expect(left()).toEqual(['a']);
});

it("spares a new staging file that has been given its source's time", async () => {
  const { dir } = tree([STAGED]);
  utimesSync(join(dir, STAGED), 1, 1);
  expect(await createService().clean(dir)).toEqual({ deleted: 0, bytes: 0 });
});

it('goes on past what it cannot list or delete', async () => {
  const fs = createFaker();
  for (const name of ['a', 'b', 'c']) await fs.upload(`scp://host/top/${name}/${STAGED}`, 'x');
  fs.fail({ operation: 'list', url: 'scp://host/top/a/', error: 'PERMISSION_DENIED' });
  fs.fail({ operation: 'delete', url: 'scp://host/top/b/', error: 'PERMISSION_DENIED' });
  await expect(fs.clean('scp://host/top', { olderThan: 0 })).rejects.toMatchObject({
    code: 'INCOMPLETE',
    failures: [{}, {}],
  });
  expect(await fs.exists(`scp://host/top/c/${STAGED}`)).toBe(false);
});

it.each([
  ['/missing', {}, 'NOT_FOUND'],
  ['https://example.com/', {}, 'UNSUPPORTED'],
  ['/a.zip/zip://', {}, 'UNSUPPORTED'],
  ['/', { olderThan: -1 }, 'INVALID_ARGUMENT'],
])('refuses %s with %j', async (url, options, code) => {
  await expect(createFaker().clean(url, options)).rejects.toMatchObject({ code });
});

it('runs as a command', async () => {
  const { dir, left } = tree(['a', STAGED]);
  expect((await afs(['clean', dir, '--older-than', '7'])).status).toBe(2);
  expect((await afs(['clean', dir, '--json'])).records).toEqual([{ action: 'summary', deleted: 0, bytes: 0 }]);
  expect((await afs(['clean', dir, '-n', '--older-than', '0s'])).stdout).toBe(`delete file://${dir}/${STAGED}\n`);
  expect([(await afs(['clean', dir, '--older-than', '0s'])).status, left()]).toEqual([0, ['a']]);
});

describe.skipIf(!hasServer('sshd'))('on OpenSSH', () => {
  const server = useServer('sshd');

  it.each([false, true])('removes a staging file and a lock, with scpOnly %s', async (scpOnly) => {
    await using fs = createService({ ssh: sshOptions(server) });
    const url = sshUrl(server, { scpOnly });
    for (const path of ['d/a', `d/${STAGED}`, `${SET_ASIDE}/${STAGED}`]) await fs.upload(url + path, 'abc');
    expect(await fs.clean(url)).toEqual({ deleted: 0, bytes: 0 });
    expect(await fs.clean(url, { olderThan: 0 })).toEqual({ deleted: 2, bytes: 6 });
    expect((await fs.list(url, { recursive: true })).map(({ path }) => path)).toEqual(['d', 'd/a']);
  });
});
