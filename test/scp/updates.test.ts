import { chmodSync, existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { STALE_MS } from '../../managers/scp/lock.js';
import { lockName, stagingName } from '../../src/core/staging-name.js';
import { noise, sha256, tempDir } from '../support/files.js';
import { hasServer } from '../support/servers.js';
import { atNth, failureOf, isType, losingReply, serviceWith, setUp } from './support.js';

const LOCK = lockName('a', 'commit');

/** Makes this process's steady clock run fast enough for a lock to go stale in a moment. */
function hurry() {
  const now = performance.now.bind(performance);
  const start = now();
  const spy = vi.spyOn(performance, 'now').mockImplementation(() => start + ((now() - start) * STALE_MS) / 400);
  onTestFinished(() => spy.mockRestore());
}

async function untilWon(update) {
  for (;;) {
    try {
      return await update();
    } catch (error) {
      if (!['PRECONDITION_FAILED', 'SOURCE_CHANGED', 'NOT_FOUND'].includes(error.code)) throw error;
    }
  }
}

describe.skipIf(!hasServer('sshd')).each([
  ['SFTP', {}],
  ['SFTP without posix-rename', { without: ['posix-rename'] }],
  ['the shell', { sftp: false }],
])('conditional writes by %s', (_name, habits) => {
  it('lose no update between services, though the size and the second stay the same', async () => {
    const { url, ssh, put, files } = await setUp(habits);
    put('count', '100');
    const count = async (fs) => {
      const { version } = await fs.stat(`${url}count`);
      const next = Number(await fs.download(`${url}count`)) + 1;
      await fs.upload(`${url}count`, String(next), { ifVersion: version });
    };
    const rivals = [1, 2, 3].map(() => serviceWith(ssh));
    await Promise.all(
      rivals.map(async (fs) => {
        for (let round = 0; round < 3; round++) await untilWon(() => count(fs));
      }),
    );
    expect(files()).toEqual({ count: '109' });
  });

  it('lose no edit of an archive', async () => {
    const { fs, url, ssh, dir } = await setUp(habits);
    const names = ['a', 'b', 'c'];
    const inside = `${url}pack.zip/zip://localhost/`;
    const add = (name, own) => untilWon(() => own.upload(inside + name, 'x'));
    await Promise.all(names.map((name) => add(name, serviceWith(ssh))));
    expect((await fs.list(inside)).map(({ name }) => name).sort()).toEqual(names);
    expect(readdirSync(dir)).toEqual(['pack.zip']);
  });

  it.each([
    ['is empty', [], 0o777],
    ['holds a file', [stagingName('a')], 0o777],
    ['is closed to us', [stagingName('a')], 0o500],
  ])("get past a killed holder's lock that %s", async (_state, held, mode) => {
    const { fs, url, dir, put } = await setUp({ ...habits, unprivileged: true });
    put('a', 'old');
    const lock = join(dir, LOCK);
    mkdirSync(lock);
    for (const name of held) writeFileSync(join(lock, name), 'unfinished');
    chmodSync(lock, mode);
    onTestFinished(() => readdirSync(dir).forEach((name) => void chmodSync(join(dir, name), 0o700)));
    const { version } = await fs.stat(`${url}a`);
    hurry();
    await fs.upload(`${url}a`, 'new', { ifVersion: version, timeout: 0 });
    expect([readFileSync(join(dir, 'a'), 'utf8'), existsSync(lock)]).toEqual(['new', false]);
  });
});

describe.skipIf(!hasServer('sshd'))('a conditional write', () => {
  const isRename = (packet) => packet.includes('posix-rename@');

  it('that stalls with the lock cannot undo the write that broke it', async () => {
    let goOn: () => void;
    const onRequest = atNth(2, isRename, (session, packet) => {
      goOn = () => session.pass(packet);
      return null;
    });
    const { fs, url, ssh, put, files } = await setUp({ onRequest });
    put('a', 'old');
    const terms = { ifVersion: (await fs.stat(`${url}a`)).version, timeout: 0 };
    const slow = failureOf(fs.upload(`${url}a`, 'one', terms));
    await expect.poll(() => goOn, { timeout: 20_000 }).toBeDefined();
    hurry();
    await serviceWith(ssh).upload(`${url}a`, 'two', terms);
    goOn();
    expect(await slow).toMatchObject({ code: 'PRECONDITION_FAILED' });
    expect(files()).toEqual({ a: 'two' });
  });

  it('does not go ahead in a lock that another has entered too', async () => {
    const intrude = () => put(join(LOCK, stagingName('a')), 'rival');
    const { fs, url, dir, put } = await setUp({ onRequest: atNth(1, isRename, intrude) });
    put('a', 'old');
    const terms = { ifVersion: (await fs.stat(`${url}a`)).version, signal: AbortSignal.timeout(300) };
    await failureOf(fs.upload(`${url}a`, 'new', terms));
    expect(readFileSync(join(dir, 'a'), 'utf8')).toBe('old');
  });

  it.each([
    ['making the lock', (packet) => isType(packet, 'mkdir'), 1],
    ['entering it', isRename, 1],
    ['the rename', isRename, 2],
  ])('is made once when the reply to %s is lost', async (_name, test, nth) => {
    const { fs, url, dir, put } = await setUp(losingReply(test, nth));
    put('a', 'old');
    const data = noise(2_500_000);
    await fs.upload(`${url}a`, data, { ifVersion: (await fs.stat(`${url}a`)).version });
    expect([readdirSync(dir), sha256(readFileSync(join(dir, 'a')))]).toEqual([['a'], sha256(data)]);
  });

  it('changes the version even when it is given the old time', async () => {
    const { fs, url, dir } = await setUp();
    const modified = new Date(1e12);
    const { version } = await fs.upload(`${url}a`, 'old', { modified });
    await fs.upload(`${url}a`, 'new', { modified, ifVersion: version });
    expect(statSync(join(dir, 'a')).mtimeMs).toBe(1e12 + 1000);
  });

  it('works on a server that allows no directory and no time to be set', async () => {
    const { fs, url, files } = await setUp({ without: ['mkdir', 'setstat', 'lsetstat'] });
    const { version } = await fs.upload(`${url}a`, 'old');
    expect((await fs.upload(`${url}a`, 'new', { ifVersion: version })).version).not.toBe(version);
    await expect(fs.update(`${url}a`, () => 'lost')).rejects.toMatchObject({ code: 'UNSUPPORTED' });
    expect(files()).toEqual({ a: 'new' });
  });

  it("leaves a lock that is discarded with a killed run's files", async () => {
    const { fs, url, dir, put, files } = await setUp();
    mkdirSync(join(dir, LOCK));
    put(join(LOCK, stagingName('a')), 'unfinished');
    const source = tempDir();
    writeFileSync(join(source, 'a'), 'new');
    await fs.copy(source, url, { objects: await fs.list(source), discardStaged: true });
    expect(files()).toEqual({ a: 'new' });
  });
});
