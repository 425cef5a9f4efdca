import { chmodSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Storage } from '@google-cloud/storage';
import { describe, expect, it } from 'vitest';
import { serve, service } from '../http/support.js';
import { noise, sha256, tempDir } from '../support/files.js';
import { PART, setUp } from './support.js';

const A = 'gs://bucket/a';

/** Credentials whose tokens, `t1` and so on, come from a server that leaves the first `ignored` requests unanswered. */
async function federated(ignored = 0) {
  const { origin } = await serve((_request, response, index) => {
    if (index < ignored) return;
    response.setHeader('content-type', 'application/json');
    response.end(JSON.stringify({ access_token: `t${index + 1}`, expires_in: 3600 }));
  });
  const file = join(tempDir(), 'subject');
  writeFileSync(file, 'subject');
  const subject = { subject_token_type: 'urn:ietf:params:oauth:token-type:jwt', credential_source: { file } };
  return { type: 'external_account', audience: 'test', token_url: origin, ...subject };
}

describe('a token', () => {
  it('that is rejected is renewed', async () => {
    const { fs, server, stored } = await setUp({ server: { token: 't1' }, gs: { credentials: await federated() } });
    await fs.upload(A, 'one');
    server.settings.token = 't2';
    await fs.upload(A, 'two');
    expect(String(stored('a'))).toBe('two');
    server.settings.token = 'never issued';
    await expect(fs.stat(A)).rejects.toMatchObject({ code: 'UNAUTHENTICATED' });
  });

  it('that does not come is asked for again', async () => {
    const { fs, stored } = await setUp({ gs: { credentials: await federated(1) } });
    await fs.upload(A, 'x', { timeout: 1000 });
    expect(String(stored('a'))).toBe('x');
  });
});

it('asks again for a signature after an outage', async () => {
  const client = new Storage({ projectId: 'p', apiEndpoint: 'http://127.0.0.1:1' });
  const outages = [Object.assign(new Error('unavailable'), { response: { status: 503 } })];
  Object.assign(client.authClient ?? client.storageTransport.authClient, {
    getCredentials: async () => ({ client_email: 'tests@example.invalid' }),
    sign: async () => (outages.length > 0 ? Promise.reject(outages.pop()) : 'AAAA'),
  });
  expect(await service({ gs: { client } }).sign(A)).toContain('X-Goog-Signature=000000');
});

it("does not call a policy's refusal a conflict", async () => {
  const { fs, server } = await setUp();
  server.fault('insert', { status: 412, reason: 'orgPolicyConstraintFailed' });
  const expected = { code: 'PERMISSION_DENIED', message: expect.stringContaining('A fault was asked for') };
  await expect(fs.upload(A, 'x', { ifAbsent: true })).rejects.toMatchObject(expected);
});

it.each([false, true])('has the composition delete its parts, with its reply lost: %s', async (loseReply) => {
  const { fs, server, sent, stored, names } = await setUp({ gs: { parallelUpload: true } });
  const data = noise(PART + 1);
  server.fault('compose', { loseReply });
  await fs.upload(A, data);
  expect([sha256(stored('a')), names(), sent('insert').length]).toEqual([sha256(data), ['a'], 2]);
  expect(sent('delete').filter(({ status }) => status !== 404)).toEqual([]);
});

it.each([
  ['nothing', ['a', 'empty']],
  ['storage.managedFolders.list', ['a']],
])('lists empty folders for a caller who is denied %s', async (permission, expected) => {
  const { fs, put } = await setUp({ bucket: { folders: ['d/empty/'], denied: (asked) => asked === permission } });
  put('d/a', 'x');
  expect((await fs.list('gs://bucket/d/')).map(({ name }) => name)).toEqual(expected);
});

it('shows a cold class, and keeps the custom time in a move', async () => {
  const { fs, put, object } = await setUp();
  const fields = { customTime: '2020-01-01T00:00:00Z', contentLanguage: 'de' };
  put('a', 'x', { ...fields, storageClass: 'NEARLINE' });
  expect((await fs.stat(A)).storageClass).toBe('NEARLINE');
  await fs.move(A, 'gs://bucket/b');
  expect(object('b').fields).toMatchObject(fields);
});

it.each(['gs://bucket/', 'gs://bucket/d'])(
  'copies a private directory to %s with the right to create alone',
  async (url) => {
    const { fs, names } = await setUp({ bucket: { denied: (asked) => asked !== 'storage.objects.create' } });
    const source = tempDir();
    chmodSync(source, 0o700);
    writeFileSync(join(source, 'a'), 'x');
    await fs.copy(source, url);
    expect(names().at(-1)).toMatch(/^(d\/)?a$/);
  },
);
