import { closeSync, openSync, readdirSync, readFileSync, statSync, writeFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { ListMultipartUploadsCommand, ListPartsCommand } from '@aws-sdk/client-s3';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { createFaker } from '../../faker/index.js';
import { MIB, setUp } from '../gs/support.js';
import { faultyBucket } from '../s3/support.js';
import { never } from '../support/bucket.js';
import { afs, startAfs, until } from '../support/cli.js';
import { noise, sha256, tempDir } from '../support/files.js';
import { s3Environment } from '../support/s3.js';
import { hasServer, useServer } from '../support/servers.js';

/** A store that takes `kept` bytes of a file of `size`, and then no more until it is told to `recover`. */
function describeKills(open) {
  async function killed() {
    const store = await open();
    const [source, state] = [join(tempDir(), 'source'), tempDir()];
    writeFileSync(source, noise(store.size));
    const env = { ...store.env, XDG_STATE_HOME: state };
    const args = ['cp', '--resume-uploads', source, `${store.url}a`];
    const { child, done } = startAfs(args, { env });
    await until(store.isStuck);
    child.kill('SIGKILL');
    await done;
    store.recover();
    const rerun = async () => expect(await afs(args, { env })).toMatchObject({ status: 0 });
    const clean = async (...flags) => (await afs(['clean', '--json', store.url, ...flags], { env })).records.at(-1);
    const expectDone = async () => {
      expect(sha256(await store.fs.download(`${store.url}a`))).toBe(sha256(readFileSync(source)));
      expect([await store.litter(), readdirSync(state, { recursive: true }).slice(2)]).toEqual([[], []]);
    };
    return { ...store, source, rerun, clean, expectDone };
  }

  it('sends only what is missing', async () => {
    const { rerun, expectDone, bytesSent, size, kept } = await killed();
    await rerun();
    await expectDone();
    expect(bytesSent()).toBe(size - kept);
  });

  it('starts again for a source that has changed', async () => {
    const { rerun, expectDone, bytesSent, size, source } = await killed();
    const file = openSync(source, 'r+');
    writeSync(file, 'changed');
    closeSync(file);
    await rerun();
    await expectDone();
    expect(bytesSent()).toBe(size);
  });

  it('is finished by two processes at once', async () => {
    const { rerun, expectDone, clean } = await killed();
    await Promise.all([rerun(), rerun()]);
    await clean('--older-than', '0s');
    await expectDone();
  });

  it('is removed by clean once it is old enough', async () => {
    const { clean, litter } = await killed();
    expect(await clean()).toMatchObject({ deleted: 0 });
    expect(await clean('--older-than', '0s')).toMatchObject({ deleted: 1 });
    expect(await litter()).toEqual([]);
  });
}

describe.skipIf(!hasServer('s3-ceph'))('an upload to Ceph that is killed', () => {
  const ceph = useServer('s3-ceph');
  describeKills(async () => {
    let isDown = true;
    const isHeld = ({ operation, query }) => isDown && operation === 'putPart' && query.get('partNumber') === '2';
    const bucket = await faultyBucket(ceph, (call) => (isHeld(call) ? never() : undefined));
    const { Bucket, sdk, calls, sent, options } = bucket;
    return {
      ...{ url: bucket.url, fs: bucket.direct, litter: bucket.unfinished, size: 11 * MIB, kept: 6 * MIB },
      env: { ...s3Environment(ceph), AWS_ENDPOINT_URL: options.endpoint },
      async isStuck() {
        const { Uploads = [] } = await sdk.send(new ListMultipartUploadsCommand({ Bucket }));
        const { UploadId } = Uploads.find(({ Key }) => Key === 'a') ?? {};
        const listed = UploadId && (await sdk.send(new ListPartsCommand({ Bucket, Key: 'a', UploadId })));
        return listed?.Parts?.length === 2 && sent('putPart').length === 3;
      },
      recover() {
        isDown = false;
        calls.length = 0;
      },
      bytesSent: () => sent('putPart').reduce((sum, { body }) => sum + body.length, 0),
    };
  });
});

describe.each([
  { how: 'in parallel', op: 'insert', size: 32 * MIB, kept: 24 * MIB },
  { how: 'in a session', op: 'chunk', size: 17 * MIB, kept: 7.75 * MIB },
])('an upload to gs $how that is killed', ({ op, size, kept }) => {
  describeKills(async () => {
    const { server, fs, names, sent } = await setUp();
    let isHeld = false;
    const hold = () => {
      isHeld = true;
      return never();
    };
    server.fault(op, { skip: 1, before: hold });
    return {
      ...{ url: 'gs://bucket/', fs, size, kept, env: { STORAGE_EMULATOR_HOST: server.endpoint } },
      isStuck: () => isHeld && (op === 'chunk' || names().length === 3),
      recover: () => server.requests.splice(0),
      litter: () => [...names().filter((name) => name !== 'a'), ...server.openSessions()],
      // A part comes in an envelope of some hundred bytes.
      bytesSent: () => sent(op).reduce((sum, request) => sum + request.size - (request.size % 4096), 0),
    };
  });
});

describe('a session on gs that fails', () => {
  async function failed() {
    const context = await setUp();
    const [source, state] = [join(tempDir(), 'source'), tempDir()];
    vi.stubEnv('XDG_STATE_HOME', state);
    onTestFinished(() => void vi.unstubAllEnvs());
    writeFileSync(source, noise(17 * MIB));
    const copy = () => context.fs.copy(source, 'gs://bucket/a', { resumeUploads: true, retries: 1 });
    context.server.fault('chunk', { skip: 1, times: 2, status: 503 });
    await expect(copy()).rejects.toMatchObject({ code: 'UNAVAILABLE' });
    const directory = join(state, 'afs/uploads');
    return { ...context, copy, record: join(directory, readdirSync(directory)[0]) };
  }

  it('has a private record', async () => {
    const { record, server } = await failed();
    const [uploadId] = server.sessions.keys();
    const text = expect.any(String);
    const fields = { version: 1, endpoint: text, bucket: 'bucket', name: 'a', resumeId: text, uploadId };
    expect([JSON.parse(readFileSync(record, 'utf8')), statSync(record).mode & 0o777]).toEqual([fields, 0o600]);
  });

  it.each([
    ['has expired', ({ server }) => server.sessions.clear()],
    ['holds other bytes', ({ server }) => server.openSessions()[0].content.chunks[0].fill(0)],
    ['has a damaged record', ({ record }) => writeFileSync(record, '{"vers')],
  ])('starts again if it %s', async (_, spoil) => {
    const context = await failed();
    spoil(context);
    await context.copy();
    expect([sha256(context.stored('a')), context.sent('session').length]).toEqual([sha256(noise(17 * MIB)), 2]);
  });
});

describe.each(['s3://bucket/a', 'gs://bucket/a'])('a failed upload to %s in the faker', (url) => {
  async function failed(error, resumeUploads = true) {
    const fs = createFaker({ minPartSize: 4, resumeUploads });
    await fs.upload('/source', '0123456789');
    const fault = fs.fail({ part: 3, error });
    await expect(fs.copy('/source', url)).rejects.toMatchObject({ code: error });
    fault.remove();
    return fs;
  }

  it('goes on from its parts', async () => {
    const fs = await failed('UNAVAILABLE');
    const [pending, earlier] = [fs.pendingUploads, fs.calls.length];
    await fs.copy('/source', url);
    const parts = fs.calls.slice(earlier).flatMap(({ part }) => part ?? []);
    expect([pending, parts, fs.pendingUploads]).toEqual([[url], [3], []]);
    expect(String(await fs.download(url))).toBe('0123456789');
  });

  it('is removed by clean', async () => {
    const fs = await failed('TIMEOUT');
    expect([await fs.clean(url, { olderThan: 0 }), fs.pendingUploads]).toEqual([{ deleted: 1, bytes: 8 }, []]);
  });

  it.each([
    ['PERMISSION_DENIED', true],
    ['UNAVAILABLE', false],
  ])('is aborted after %s if resumeUploads is %s', async (error, resumeUploads) => {
    expect((await failed(error, resumeUploads)).pendingUploads).toEqual([]);
  });
});
