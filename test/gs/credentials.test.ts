import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { Socket } from 'node:net';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { Storage } from '@google-cloud/storage';
import { afterEach, beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { createService } from '../../index.js';
import { resolveEndpoint } from '../../managers/gs/endpoint.js';
import { noise, tempDir } from '../support/files.js';
import { failure, PART, serviceAccount, setUp } from './support.js';

const A = 'gs://bucket/a';
const { credentials, publicKey } = serviceAccount();

function fileOf(content) {
  const path = join(tempDir(), 'key.json');
  writeFileSync(path, typeof content === 'string' ? content : JSON.stringify(content));
  return path;
}

// The SDK knows Google's hosts by heart. Should it ever turn to one, the connection is not made.
beforeEach(() => {
  const { connect } = Socket.prototype;
  vi.spyOn(Socket.prototype, 'connect').mockImplementation(function (...args) {
    const [{ host }] = args.flat();
    if (host !== '127.0.0.1') throw new Error(`a test tried to reach ${host}`);
    return connect.apply(this, args);
  });
});

afterEach(() => {
  vi.restoreAllMocks();
  vi.unstubAllEnvs();
});

describe('credentials for gs', () => {
  it.each([
    ['an object', () => ({ credentials })],
    ['a file', () => ({ keyFile: fileOf(credentials) })],
  ])("a service account's key is taken from %s", async (_, gs) => {
    const { fs } = await setUp({ server: { publicKey }, gs: gs() });
    await fs.upload(A, 'x');
    expect(String(await fs.download(A))).toBe('x');
  });

  it("another account's key is refused", async () => {
    const { fs } = await setUp({ server: { publicKey }, gs: { credentials: serviceAccount().credentials } });
    expect((await failure(fs.exists(A))).code).toBe('UNAUTHENTICATED');
  });

  it('the default ones reach another server only when asked', async () => {
    vi.stubEnv('GOOGLE_APPLICATION_CREDENTIALS', fileOf(credentials));
    const { fs, server } = await setUp({ server: { publicKey } });
    await expect(fs.exists(A)).rejects.toThrow('no credentials were sent');
    expect(server.requests.filter(({ headers }) => headers.authorization)).toEqual([]);
    expect(await fs.exists(A, { gs: { anonymous: false } })).toBe(false);
  });

  it('a lack of default ones says what to do', async () => {
    for (const name of ['HOME', 'APPDATA', 'CLOUDSDK_CONFIG']) vi.stubEnv(name, tempDir());
    vi.stubEnv('GOOGLE_APPLICATION_CREDENTIALS', '');
    const { fs } = await setUp({ gs: { anonymous: false } });
    const error = await failure(fs.stat(A));
    expect(error).toMatchObject({ code: 'UNAUTHENTICATED', message: expect.stringContaining('gcloud auth') });
  });

  it("only Google's own hosts, over TLS, count as Google", () => {
    const own = ['storage.googleapis.com', 'https://storage.europe-west3.rep.googleapis.com/storage/v1'];
    const others = ['http://storage.googleapis.com', 'https://googleapis.com.example', 'https://notgoogleapis.com'];
    expect([...own, ...others].filter((text) => resolveEndpoint(text).isGoogle)).toEqual(own);
  });

  it("a user's client gives its endpoint and its credentials", async () => {
    const { server } = await setUp({ server: { publicKey } });
    const client = new Storage({
      apiEndpoint: server.endpoint,
      credentials,
      projectId: 'p',
      useAuthWithCustomEndpoint: true,
    });
    (client.authClient ?? client.storageTransport.authClient).useJWTAccessWithScope = true;
    await createService({ gs: { client } }).upload(A, 'x');
    expect(server.names('bucket')).toEqual(['a']);
  });

  it('a token function is asked again as tokens change', async () => {
    const { fs, server } = await setUp({ server: { token: 'one' }, gs: { token: async () => server.settings.token } });
    await fs.upload(A, 'x');
    server.settings.token = 'two';
    expect(await fs.exists(A)).toBe(true);
  });

  it.each([
    ['is missing', () => ({ keyFile: join(tempDir(), 'none.json') })],
    ['is not JSON', () => ({ keyFile: fileOf('SECRET, and not JSON') })],
    ['lacks a field', () => ({ credentials: { private_key: 'SECRET' } })],
    ['is damaged', () => ({ credentials: { ...credentials, private_key: 'SECRET' } })],
  ])('a key that %s is UNAUTHENTICATED, and is not shown', async (_, gs) => {
    const { fs } = await setUp({ gs: gs() });
    const error = await failure(fs.stat(A));
    expect(error).toMatchObject({ code: 'UNAUTHENTICATED', message: expect.stringMatching(/^[^\n]+$/) });
    expect(inspect(error, { depth: null })).not.toContain('SECRET');
  });
});

describe('a token issuer', () => {
  async function setUpIssuer(status, reply) {
    const issued = [];
    const issuer = createServer((request, response) => {
      issued.push(request.url);
      response
        .writeHead(status, { 'content-type': 'application/json', connection: 'close' })
        .end(JSON.stringify(reply));
    });
    await new Promise((resolve) => issuer.listen(0, '127.0.0.1', resolve));
    onTestFinished(() => void issuer.close());
    const federated = {
      type: 'external_account',
      audience: 'tests',
      subject_token_type: 'urn:ietf:params:oauth:token-type:jwt',
      token_url: `http://127.0.0.1:${issuer.address().port}/token`,
      credential_source: { file: fileOf('SECRET') },
    };
    return { ...(await setUp({ server: { token: 'issued' }, gs: { credentials: federated } })), issued };
  }

  it('is asked once for many requests', async () => {
    const { fs, issued } = await setUpIssuer(200, { access_token: 'issued', expires_in: 3600, token_type: 'Bearer' });
    await fs.upload(A, 'x');
    await fs.download(A);
    expect(issued).toEqual(['/token']);
  });

  it('that refuses is UNAUTHENTICATED', async () => {
    const { fs } = await setUpIssuer(400, { error: 'invalid_grant' });
    const error = await failure(fs.stat(A));
    expect(error).toMatchObject({ code: 'UNAUTHENTICATED', message: expect.stringContaining('invalid_grant') });
    expect(inspect(error, { depth: null })).not.toContain('SECRET');
  });

  it('that is down is UNAVAILABLE', async () => {
    const { fs } = await setUpIssuer(503, { error: 'unavailable' });
    expect((await failure(fs.stat(A, { retries: 0 }))).code).toBe('UNAVAILABLE');
  });
});

it.each(['127.0.0.1:PORT', 'http://127.0.0.1:PORT', 'http://127.0.0.1:PORT/storage/v1'])(
  'STORAGE_EMULATOR_HOST=%s serves every kind of call, without credentials',
  async (host) => {
    const { server } = await setUp();
    vi.stubEnv('STORAGE_EMULATOR_HOST', host.replace('PORT', server.port));
    vi.stubEnv('GOOGLE_APPLICATION_CREDENTIALS', fileOf(credentials));
    const fs = createService();
    await fs.upload(A, noise(PART + 1));
    await fs.upload(A, 'x');
    expect(String(await fs.download((await fs.list('gs://bucket'))[0]))).toBe('x');
    expect(server.requests.filter(({ headers }) => headers.authorization)).toEqual([]);
  },
);

describe('signed URLs', () => {
  const start = (gs = {}, bucket = {}) => setUp({ server: { publicKey }, bucket, gs: { credentials, ...gs } });

  it.each(['a', "dir//é #1?&+%20(x)*'"])('write and read %j with no credentials', async (name) => {
    const { fs, stored } = await start();
    const url = `gs://bucket/${name}`;
    expect((await fetch(await fs.sign(url, { method: 'PUT' }), { method: 'PUT', body: 'x' })).status).toBe(200);
    expect(String(stored(name))).toBe('x');
    expect(await (await fetch(await fs.sign(url))).text()).toBe('x');
  });

  it('hold for one object, one method and the given time', async () => {
    const { fs, server, put } = await start();
    for (const name of 'ab') put(name, 'x');
    const url = await fs.sign(A, { expiresIn: 600 });
    expect(new URL(url).searchParams.get('X-Goog-Expires')).toBe('600');
    expect((await fetch(url.replace('/a?', '/b?'))).status).toBe(403);
    expect((await fetch(url, { method: 'PUT', body: 'y' })).status).toBe(403);
    server.settings.now = () => Date.now() + 601_000;
    expect((await fetch(url)).status).toBe(400);
  });

  it('name the payer', async () => {
    const { fs, put } = await start({ requesterPays: true, projectId: 'payer' }, { billing: { requesterPays: true } });
    put('a', 'x');
    expect(await (await fetch(await fs.sign(A))).text()).toBe('x');
  });

  it.each([
    ['for over a week', A, { expiresIn: 604_801 }, 'INVALID_ARGUMENT'],
    ['without a key', A, { gs: { anonymous: true } }, 'UNAUTHENTICATED'],
    ['where a customer key would be dropped', A, { method: 'PUT', gs: { encryptionKey: noise(32) } }, 'UNSUPPORTED'],
    ['where they would name another object', 'gs://bucket/x/../a', {}, 'UNSUPPORTED'],
  ])('are refused %s', async (_, url, options, code) => {
    const { fs } = await start();
    expect((await failure(fs.sign(url, options))).code).toBe(code);
  });
});
