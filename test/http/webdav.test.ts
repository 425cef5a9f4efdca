import { readdirSync, readFileSync } from 'node:fs';
import { request as httpRequest } from 'node:http';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { noise, sha256, tempDir } from '../support/files.js';
import { hasServer, installed, useServer } from '../support/servers.js';
import { serve, service, startRclone } from './support.js';

const LARGE = noise(9_000_000);

async function* failing() {
  yield LARGE;
  throw new Error('the source broke');
}

async function expectSafeWrites(url, root) {
  const [fs, tree] = [service(), tempDir()];
  for (const name of ['a b/c/1', 'a b/c/2', 'a b/d/é']) await fs.upload(join(tree, name), name);
  await fs.copy(tree, `${url}up/`);
  expect(readFileSync(join(root, 'up/a b/d/é'), 'utf8')).toBe('a b/d/é');
  expect(readdirSync(join(root, 'up/a b/c')).sort()).toEqual(['1', '2']);

  const [at, path] = [`${url}new/deep/file`, join(root, 'new/deep/file')];
  await fs.upload(at, LARGE);
  expect(sha256(readFileSync(path))).toBe(sha256(LARGE));
  await fs.upload(at, 'old');
  await expect(fs.upload(at, failing())).rejects.toThrow('the source broke');
  expect(readFileSync(path, 'utf8')).toBe('old');
  await expect.poll(() => readdirSync(join(root, 'new/deep'))).toEqual(['file']);

  await expect(fs.upload(`${url}new/deep`, 'x')).rejects.toMatchObject({ code: 'ALREADY_EXISTS' });
  expect(readdirSync(join(root, 'new'), { recursive: true }).sort()).toEqual(['deep', 'deep/file']);
}

describe.skipIf(!hasServer('webdav'))('Apache', () => {
  const apache = useServer('webdav');

  it('gets parents, and keeps what a failed write was to replace', () =>
    expectSafeWrites(apache.env.WEBDAV_URL, apache.env.WEBDAV_ROOT));
});

describe.skipIf(!installed('rclone'))('rclone', () => {
  it('gets parents, and keeps what a failed write was to replace', async () => {
    const { url, root } = await startRclone();
    await expectSafeWrites(url, root);
  });

  it('gets a plain PUT behind a gateway that forbids a step', async () => {
    const { port, root } = await startRclone();
    const { origin } = await serve((request, response) => {
      const { method, url: path, headers } = request;
      if (path.startsWith(`/${method}/`)) return response.writeHead(403).end();
      const onward = httpRequest({ host: '127.0.0.1', port, path, method, headers, agent: false });
      request.pipe(onward.on('response', (reply) => reply.pipe(response.writeHead(reply.statusCode, reply.headers))));
    });
    for (const method of ['MOVE', 'DELETE', 'PROPFIND']) {
      for (const data of [LARGE, 'small']) await service().upload(`${origin}/${method}/file`, data);
      expect(readFileSync(join(root, method, 'file'), 'utf8')).toBe('small');
      expect(readdirSync(join(root, method))).toEqual(['file']);
    }
  });
});
