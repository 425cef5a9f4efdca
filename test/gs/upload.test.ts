import { setTimeout as delay } from 'node:timers/promises';
import { describe, expect, it, onTestFinished } from 'vitest';
import { startLink } from '../servers/link.mjs';
import { noise, sha256 } from '../support/files.js';
import { failure, KIB, MIB, PART, setUp } from './support.js';

const URL = 'gs://bucket/a';
const DATA = noise(2 * PART + 1234);
const isFinal = ({ headers }) => 'x-goog-hash' in headers;

describe('a write in one request', () => {
  it.each([408, 429, 503])('is repeated after a %i', async (status) => {
    const { fs, server, stored } = await setUp();
    server.fault('insert', { status });
    await fs.upload(URL, 'data');
    expect(String(stored('a'))).toBe('data');
  });

  it('is sent again if it is damaged, and never replaces the old object so', async () => {
    const { fs, server, put, stored } = await setUp();
    put('a', 'old');
    server.fault('insert', { damage: true, times: 2 });
    expect((await failure(fs.upload(URL, noise(1000), { retries: 0 }))).code).toBe('CHECKSUM_MISMATCH');
    expect(String(stored('a'))).toBe('old');
    await fs.upload(URL, noise(1000));
    expect(stored('a')).toEqual(noise(1000));
  });

  it('does not take version "0" to mean that the object is absent', async () => {
    const { fs, names } = await setUp();
    expect((await failure(fs.upload(URL, 'x', { ifVersion: '0' }))).code).toBe('PRECONDITION_FAILED');
    expect(names()).toEqual([]);
  });

  it('refuses a content type that would add a line to the body', async () => {
    const { fs, names } = await setUp();
    expect((await failure(fs.upload(URL, 'x', { contentType: 'a/b\r\n\r\nc' }))).code).toBe('INVALID_ARGUMENT');
    expect(names()).toEqual([]);
  });
});

describe.each([
  ['a resumable upload', false, 'chunk', { op: 'chunk', when: isFinal }],
  ['a parallel upload', true, 'insert', { op: 'compose', when: () => true }],
])('%s', (_, parallelUpload, partOp, commit) => {
  const start = async (settings = {}) => {
    const context = await setUp({ ...settings, gs: { parallelUpload } });
    const expectOnly = (data) => {
      expect(context.names()).toEqual(['a']);
      expect(sha256(context.stored('a'))).toBe(sha256(data));
      expect(context.server.openSessions()).toEqual([]);
    };
    return { ...context, expectOnly };
  };

  it.each([PART + 1, PART + 256 * KIB, 2 * PART])('stores %i bytes with their attributes', async (size) => {
    const { fs, expectOnly } = await start();
    const attributes = { contentType: 'x/y', cacheControl: 'no-store', metadata: { k: 'v' }, mode: 0o640 };
    const written = await fs.upload(URL, DATA.subarray(0, size), attributes);
    expectOnly(DATA.subarray(0, size));
    expect(await fs.stat(URL)).toMatchObject({ ...attributes, size, version: written.version });
  });

  it('outlasts refusals and lost replies', async () => {
    const { fs, server, expectOnly } = await start();
    server.fault(partOp, { status: 429 });
    server.fault(partOp, { loseReply: true, when: ({ size }) => size > MIB });
    server.fault(commit.op, { status: 503, when: commit.when });
    await fs.upload(URL, DATA);
    expectOnly(DATA);
  });

  it('takes its own object for success when the reply to a conditional commit is lost', async () => {
    const { fs, server, object, expectOnly } = await start();
    server.fault(commit.op, { loseReply: true, when: commit.when });
    expect((await fs.upload(URL, DATA, { ifAbsent: true })).version).toBe(object('a').generation);
    expectOnly(DATA);
  });

  it('loses to a writer that commits first', async () => {
    const { fs, server, put, expectOnly } = await start();
    server.fault(commit.op, { status: 503, when: commit.when, before: () => put('a', 'theirs') });
    expect((await failure(fs.upload(URL, DATA, { ifAbsent: true }))).code).toBe('ALREADY_EXISTS');
    expectOnly('theirs');
  });

  it('keeps the old object when bytes are damaged on the way', async () => {
    const { fs, server, put, expectOnly } = await start();
    put('a', 'old');
    server.fault(partOp, { damage: true, times: Infinity, when: ({ size }) => size > MIB });
    expect((await failure(fs.upload(URL, DATA, { retries: 1 }))).code).toBe('CHECKSUM_MISMATCH');
    expectOnly('old');
  });

  it('leaves nothing when its source fails', async () => {
    const { fs, put, expectOnly } = await start();
    put('a', 'old');
    async function* source() {
      yield DATA;
      throw new Error('the source broke');
    }
    await expect(fs.upload(URL, source())).rejects.toThrow('the source broke');
    expectOnly('old');
  });

  it('leaves nothing when it is aborted, though a part arrives late', async () => {
    const { fs, server, put, expectOnly } = await start();
    put('a', 'old');
    const controller = new AbortController();
    let arrived: Promise<void>;
    const before = () => {
      controller.abort();
      arrived = delay(100);
      return arrived;
    };
    server.fault(partOp, { before });
    expect((await failure(fs.upload(URL, DATA, { signal: controller.signal }))).code).toBe('ABORTED');
    await arrived;
    expectOnly('old');
  });

  it('shows nothing, and holds no request open, while its source pauses', async () => {
    const { fs, server, sent, expectOnly } = await start();
    async function* source() {
      yield DATA;
      await expect.poll(() => sent(partOp).filter(({ status }) => status).length, { timeout: 20_000 }).toBe(2);
      expect(await fs.list('gs://bucket', { recursive: true })).toEqual([]);
      for (const socket of server.sockets) socket.destroy();
      yield Buffer.from('end');
    }
    await fs.upload(URL, source());
    expectOnly(Buffer.concat([DATA, Buffer.from('end')]));
    expect(sent(partOp).filter(({ size }) => size > MIB)).toHaveLength(2);
  });

  it('goes up and comes down through a link that resets every connection', async () => {
    const { fs, server, expectOnly } = await start();
    const link = await startLink({ to: server.port, rttMs: 2, connectionRate: 4e8, totalRate: 4e8, resetAfter: 9e6 });
    onTestFinished(link.close);
    let retries = 0;
    const options = { gs: { endpoint: `http://127.0.0.1:${link.port}` }, onRetry: () => retries++ };
    const data = noise(4 * PART);
    await fs.upload(URL, data, { ...options, limits: { memory: 2 * PART } });
    expectOnly(data);
    expect(retries).toBeGreaterThan(0);
    expect(sha256(await fs.download(URL, options))).toBe(sha256(data));
  });
});

describe('a resumable session', () => {
  it.each([
    ['whole quanta', (sent) => Math.min(sent, 3 * MIB)],
    ['an uneven count', (sent) => (sent > 1000 ? sent - 1000 : sent)],
  ])('goes on from what the server acknowledged: %s', async (_, acknowledge) => {
    const { fs, stored } = await setUp({ server: { acknowledge } });
    await fs.upload(URL, DATA, { retries: 0 });
    expect(sha256(stored('a'))).toBe(sha256(DATA));
  });

  it('sends no byte twice after a lost reply', async () => {
    const { fs, server, sent } = await setUp();
    server.fault('chunk', { loseReply: true });
    await fs.upload(URL, DATA);
    expect(sent('chunk').reduce((sum, { size }) => sum + size, 0)).toBe(DATA.length);
  });

  it('gives up on a server that keeps nothing', async () => {
    const { fs, server } = await setUp({ server: { acknowledge: () => 0 } });
    expect((await failure(fs.upload(URL, DATA, { retries: 1 }))).code).toBe('UNAVAILABLE');
    expect(server.openSessions()).toEqual([]);
  });

  it('starts again when it has expired', async () => {
    const { fs, server, stored, sent } = await setUp();
    server.fault('chunk', { skip: 1, before: () => server.sessions.clear() });
    await fs.upload(URL, DATA);
    expect([sha256(stored('a')), sent('session').length]).toEqual([sha256(DATA), 2]);
  });

  it('stays on the endpoint, whatever host the server names', async () => {
    const { fs, server, stored } = await setUp();
    const other = await setUp();
    const rewrite = ({ headers }) => ({
      headers: { location: headers.location.replace(server.port, other.server.port) },
    });
    server.fault('session', { rewrite });
    await fs.upload(URL, DATA);
    expect([stored('a').length, other.server.requests]).toEqual([DATA.length, []]);
  });
});
