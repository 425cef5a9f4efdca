import { randomUUID } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { conformance } from '../../faker/conformance/index.js';
import { noise, sha256 } from '../support/files.js';
import { hasServer, useServer } from '../support/servers.js';
import { READS, service, throughFlakyLink } from './support.js';

const skip = { 'keeps contentType, or refuses it': 'nginx takes the type of a file from its extension' };

describe.skipIf(!hasServer('nginx'))('nginx', () => {
  const nginx = useServer('nginx');
  const DATA = noise(12_000_000);

  conformance({
    describe,
    it,
    setup: async () => ({ fs: service(), url: `${nginx.env.HTTP_DAV_URL}${randomUUID()}/`, skip }),
  });

  it.each(Object.entries(READS))('%s gets a file through a link that keeps resetting', async (_name, read) => {
    writeFileSync(join(nginx.env.HTTP_ROOT, 'large.bin'), DATA);
    const url = await throughFlakyLink(`${nginx.env.HTTP_STATIC_URL}large.bin`, 400_000);
    let retries = 0;
    expect(sha256(await read(service(), url, { onRetry: () => retries++ }))).toBe(sha256(DATA));
    expect(retries).toBeGreaterThan(0);
  });

  it('writes and deletes behind a password', async () => {
    const { HTTP_AUTH_URL, HTTP_ROOT, HTTP_USER: username, HTTP_PASSWORD: password } = nginx.env;
    const [url, path] = [`${HTTP_AUTH_URL}private.bin`, join(HTTP_ROOT, 'private.bin')];
    await expect(service().upload(url, DATA)).rejects.toMatchObject({ code: 'UNAUTHENTICATED' });
    const fs = service({ http: { auth: { username, password } } });
    await fs.upload(url, DATA);
    expect(sha256(readFileSync(path))).toBe(sha256(DATA));
    await fs.delete(url);
    expect(existsSync(path)).toBe(false);
  });

  it('refuses a write where it is read-only', async () => {
    const upload = service().upload(`${nginx.env.HTTP_STATIC_URL}new.bin`, DATA);
    await expect(upload).rejects.toMatchObject({ code: 'UNSUPPORTED' });
  });

  it('keeps a directory that is asked to be deleted', async () => {
    const fs = service();
    const directory = `${nginx.env.HTTP_DAV_URL}kept`;
    await fs.upload(`${directory}/file`, 'x');
    for (const url of [directory, `${directory}/`]) await expect(fs.delete(url)).rejects.toThrow();
    expect(await fs.exists(`${directory}/file`)).toBe(true);
  });
});
