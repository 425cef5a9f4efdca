import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { describe, expect, it, vi } from 'vitest';
import { createFaker } from '../../faker/index.js';
import { createService, StorageError } from '../../index.js';
import { setUp as setUpAz } from '../az/support.js';
import { setUp as setUpGs } from '../gs/support.js';
import { modelOf } from '../s3/support.js';
import { refuseIf } from '../servers/s3/protocol.mjs';
import { fail, testBucket } from '../support/bucket.js';
import { cleanEnvironment } from '../support/cli.js';
import { tempDir } from '../support/files.js';
import { createBucket, s3Options } from '../support/s3.js';
import { hasServer, useServer } from '../support/servers.js';
import { sshOptions, sshUrl } from '../support/ssh.js';

const increment = (content) => String(Number(content ?? 0) + 1);
const text = (fs, url) => fs.download(url, { encoding: 'utf8' });
const contend = (fs, url, count) => Promise.all(Array.from({ length: count }, () => fs.update(url, increment)));

/** Each process prints the numbers that it drew. None may be drawn twice. */
async function checkProcesses(url) {
  const draw = () =>
    promisify(execFile)(process.execPath, ['examples/counter.mjs', url, '10'], { env: cleanEnvironment() });
  const drawn = (await Promise.all([draw(), draw(), draw()])).flatMap(({ stdout }) => stdout.trim().split('\n'));
  expect(drawn.map(Number).sort((a, b) => a - b)).toEqual(Array.from({ length: 30 }, (_, index) => index + 1));
}

it.each(['/d/n', 'mem://h/n', 's3://b/n', 'gs://b/n', 'az://box/n', 'scp://h/n'])(
  'loses no update in the faker, at %s',
  async (url) => {
    const fs = createFaker();
    await contend(fs, url, 12);
    expect(await text(fs, url)).toBe('12');
  },
);

it('loses no update between processes on a disk', () => checkProcesses(`${tempDir()}/n`));

it('loses no update in Cloud Storage', async () => {
  const { fs, stored } = await setUpGs();
  await contend(fs, 'gs://bucket/n', 8);
  expect(String(stored('n'))).toBe('8');
});

it('keeps the attributes that are not given, and writes nothing for undefined', async () => {
  const [fs, url] = [createFaker({ cacheControl: 'default' }), 's3://b/n'];
  expect(await fs.update(url, () => undefined)).toBeUndefined();
  const kept = { contentType: 'a/b', cacheControl: 'no-cache', metadata: { a: 'b' }, tags: { c: 'd' } };
  await fs.upload(url, '1', kept);
  const { version } = await fs.update(url, increment, { contentLanguage: 'de' });
  expect(await fs.update(url, () => undefined)).toMatchObject({ ...kept, contentLanguage: 'de', version });
});

it('starts again if the file is deleted meanwhile', async () => {
  const [fs, seen] = [createFaker(), []];
  await fs.upload('/n', '7');
  await fs.update('/n', async (content) => {
    if (seen.push(content?.toString()) === 1) await fs.delete('/n');
    return increment(content);
  });
  expect([seen, await text(fs, '/n')]).toEqual([['7', undefined], '1']);
});

it('never applies a change twice after a lost reply, nor takes it for made', async () => {
  const [fs, url] = [createFaker(), 'gs://b/n'];
  await fs.upload(url, '0');
  fs.fail({ operation: 'write', error: 'UNAVAILABLE', times: 1 });
  await fs.update(url, increment);
  fs.fail({ operation: 'write', effect: 'lost-reply', times: 1 });
  await expect(fs.update(url, increment)).rejects.toMatchObject({ code: 'UNKNOWN', retryable: false });
  expect(await text(fs, url)).toBe('2');
});

it.each([
  ['is deleted again', undefined],
  ['gets its content, and so its ETag, back', 'empty'],
])('does not repeat a write whose reply was lost, if the file %s', async (_, before) => {
  const { fs, hooks, calls } = testBucket({ capabilities: { atomicConditions: true } });
  if (before) await fs.upload('test://b/queue', before);
  const earlier = calls('write').length;
  hooks.stat = async (next) => next().then((entry) => ({ ...entry, likelyMd5: entry.version }));
  // The store looks just the same as after a write whose job another process has taken at once.
  hooks.write = (next) => (calls('write').length === earlier + 1 ? fail() : next());
  await expect(fs.update('test://b/queue', () => 'job')).rejects.toMatchObject({ code: 'UNKNOWN', retryable: false });
  expect(calls('write').length - earlier).toBe(1);
});

it('calls no write in doubt retryable, and repeats one that was turned away', async () => {
  const { fs, hooks, calls, content } = testBucket({ capabilities: { atomicConditions: true } });
  const refusals = [{ throttled: true }, { cause: { code: 'ECONNREFUSED' } }];
  hooks.write = (next) => (refusals.length > 0 ? fail('UNAVAILABLE', refusals.shift()) : next());
  await fs.update('test://b/n', increment);
  expect([calls('write').length, String(content('n'))]).toEqual([3, '1']);
  hooks.write = (next) => next().then(() => fail());
  await expect(fs.update('test://b/n', increment, { retries: 0 })).rejects.toMatchObject({ retryable: false });
});

it('ends where another round cannot help', async () => {
  const fs = createFaker();
  await fs.upload('/d/file', '1');
  await fs.create('/d/link', { linkTarget: 'file' });
  const codeOf = (url, change = increment) => fs.update(url, change).catch(({ code }) => code);
  const thrower = vi.fn(() => Promise.reject(new StorageError('PRECONDITION_FAILED', 'mine')));
  expect([await codeOf('/d/file', thrower), thrower.mock.calls.length]).toEqual(['PRECONDITION_FAILED', 1]);
  expect(await codeOf('/d/file/n')).toBe('ALREADY_EXISTS');
  for (const url of ['/d', '/d/link']) expect(await codeOf(url)).toBe('INVALID_ARGUMENT');
  for (const change of [() => 2, null]) expect(await codeOf('/d/file', change)).toBe('INVALID_ARGUMENT');
  for (const url of ['https://h/n', '/a.zip/zip://n']) expect(await codeOf(url)).toBe('UNSUPPORTED');
  expect(await text(fs, '/d/file')).toBe('1');
});

describe('on models of S3', () => {
  it.each(['aws', 'r2'])('loses no update on %s', async (name) => {
    const { fs, objects } = await modelOf(name);
    await contend(fs, 's3://bucket/n', 6);
    expect([[...objects.keys()], String(objects.get('n').data)]).toEqual([['n'], '6']);
  });

  it.each(['b2', 'spaces'])('changes nothing on %s, which refuses or ignores conditions', async (name) => {
    const { fs, put, objects } = await modelOf(name);
    put('n', Buffer.from('1'));
    await expect(fs.update('s3://bucket/n', increment)).rejects.toMatchObject({ code: 'UNSUPPORTED' });
    expect([[...objects.keys()], String(objects.get('n').data)]).toEqual([['n'], '1']);
  });

  it("does not take Ceph's 500 for a lost race, as the write may have been made", async () => {
    const { fs, settings, put, objects } = await modelOf();
    put('n', Buffer.from('1'));
    settings.before = ({ headers }) => {
      if (!headers['if-match'] || String(objects.get('n').data) !== '1') return;
      put('n', Buffer.from('2'));
      refuseIf(true, 500, 'UnknownError');
    };
    await expect(fs.update('s3://bucket/n', increment)).rejects.toMatchObject({ code: 'UNKNOWN', retryable: false });
    expect(String(objects.get('n').data)).toBe('2');
  });

  it("takes AWS's conflict for a lost race", async () => {
    const { fs, settings, objects } = await modelOf();
    const refusals = [
      [409, 'ConditionalRequestConflict'],
      [412, 'PreconditionFailed'],
    ];
    settings.before = ({ headers }) => {
      const refusal = headers['if-none-match'] && refusals.shift();
      if (refusal) refuseIf(true, ...refusal);
    };
    await fs.update('s3://bucket/n', increment);
    expect([refusals, String(objects.get('n').data)]).toEqual([[], '1']);
  });
});

describe.skipIf(!hasServer('s3-ceph'))('on Ceph', () => {
  const ceph = useServer('s3-ceph');
  it('makes each update once, or says that it cannot tell', async () => {
    const [fs, url] = [createService({ s3: s3Options(ceph) }), `s3://${await createBucket(ceph)}/`];
    await fs.update(`${url}n`, () => '0');
    const outcomes = await Promise.allSettled(Array.from({ length: 8 }, () => fs.update(`${url}n`, increment)));
    const failures = outcomes.flatMap(({ reason }) => reason?.code ?? []);
    expect(failures.filter((code) => code !== 'UNKNOWN')).toEqual([]);
    const count = Number(await text(fs, `${url}n`));
    expect(count).toBeGreaterThanOrEqual(Math.max(1, 8 - failures.length));
    expect(count).toBeLessThanOrEqual(8);
    expect(await fs.list(url)).toMatchObject([{ path: 'n' }]);
  });
});

describe.skipIf(!hasServer('azurite'))('on Azurite', () => {
  const azurite = useServer('azurite');
  it('loses no update', async () => {
    const { fs, url } = await setUpAz(azurite);
    await fs.upload(`${url}n`, '0');
    await contend(fs, `${url}n`, 6);
    expect(await text(fs, `${url}n`)).toBe('6');
  });
});

describe.skipIf(!hasServer('sshd'))('over SSH', () => {
  const sshd = useServer('sshd');
  it.each([false, true])('loses no update, with the shell alone: %s', async (scpOnly) => {
    const services = [1, 2].map(() => createService({ ssh: sshOptions(sshd) }));
    const url = `${sshUrl(sshd, { scpOnly })}n`;
    await Promise.all(services.map((fs) => contend(fs, url, 2)));
    expect(await text(services[0], url)).toBe('4');
    await Promise.all(services.map((fs) => fs.close()));
  });
});
