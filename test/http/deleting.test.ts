import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { request as httpRequest } from 'node:http';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { hasServer, installed, useServer } from '../support/servers.js';
import { serve, service, startRclone } from './support.js';

async function expectOnlyFilesGo(url, root) {
  mkdirSync(join(root, 'photos/2026'), { recursive: true });
  for (const name of ['photos/2026/a.jpg', 'photos/index.html', 'collection']) writeFileSync(join(root, name), 'x');
  execFileSync('chmod', ['-R', 'a+rwX', root]);
  const fs = service();
  for (const name of ['photos', 'photos/', 'photos?a=b', 'photos%2F', 'photos/2026']) {
    await expect(fs.delete(url + name), name).rejects.toMatchObject({ code: 'UNSUPPORTED' });
  }
  await expect(fs.delete(`${url}photos/2026/%2e`)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
  expect(existsSync(join(root, 'photos/2026/a.jpg'))).toBe(true);
  await fs.delete(`${url}collection`);
  expect(readdirSync(root)).toEqual(['photos']);
}

describe.skipIf(!hasServer('webdav'))('Apache', () => {
  const apache = useServer('webdav');

  it('deletes files, and no collection', async () => {
    await expectOnlyFilesGo(apache.env.WEBDAV_URL, apache.env.WEBDAV_ROOT);
    await service().delete(`${apache.env.WEBDAV_URL}missing`);
  });

  it('asks for a password', async () => {
    await expect(service().delete(`${apache.env.WEBDAV_AUTH_URL}a`)).rejects.toMatchObject({ code: 'UNAUTHENTICATED' });
  });
});

describe.skipIf(!hasServer('nginx'))('nginx', () => {
  const nginx = useServer('nginx');

  it('deletes files, and no collection', () => expectOnlyFilesGo(nginx.env.HTTP_DAV_URL, nginx.env.HTTP_ROOT));
});

describe.skipIf(!installed('rclone'))('rclone', () => {
  it('deletes files, and no collection', async () => {
    const { url, root } = await startRclone();
    await expectOnlyFilesGo(url, root);
  });

  it('does so behind a gateway that forbids PROPFIND', async () => {
    const { port, root } = await startRclone();
    const { origin } = await serve((request, response) => {
      const { method, url: path, headers } = request;
      if (method === 'PROPFIND') return response.writeHead(403).end();
      const onward = httpRequest({ host: '127.0.0.1', port, path, method, headers, agent: false });
      request.pipe(onward.on('response', (reply) => reply.pipe(response.writeHead(reply.statusCode, reply.headers))));
    });
    await expectOnlyFilesGo(`${origin}/`, root);
  });
});

describe('other servers', () => {
  it('are never sent a DELETE for a directory that a redirect leads to', async () => {
    const { origin, requests } = await serve((request, response) =>
      response.writeHead(request.url === '/old' ? 308 : 200, { location: '/dir/' }).end(),
    );
    await expect(service().delete(`${origin}/old`)).rejects.toMatchObject({ code: 'UNSUPPORTED' });
    expect(requests.filter(({ method, url }) => method === 'DELETE' && url === '/dir/')).toEqual([]);
  });

  it.each([400, 404, 405, 501, 502])('delete a file though they answer other methods with %i', async (status) => {
    let isThere = true;
    const { url } = await serve(({ method }, response) => {
      if (method === 'DELETE') isThere = false;
      response.writeHead({ DELETE: 204, HEAD: isThere ? 200 : 404 }[method] ?? status).end();
    });
    await service().delete(url, { retries: 0 });
    expect(isThere).toBe(false);
  });

  it('take a URL that is signed for DELETE alone', async () => {
    const { url, requests } = await serve(({ method }, response) =>
      response.writeHead(method === 'DELETE' ? 204 : 403).end(),
    );
    await service().delete(`${url}?signature=a%2Fb/`);
    expect(requests.at(-1)).toMatchObject({ method: 'DELETE', url: '/file.bin?signature=a%2Fb/' });
  });

  it.each([200, 202, 204, 404])('are not believed when they answer %i and keep the file', async (status) => {
    const { url } = await serve(({ method }, response) => response.writeHead(method === 'DELETE' ? status : 200).end());
    await expect(service().delete(url, { retries: 1 })).rejects.toThrow('still has the file');
  });

  it('are given time after a 202', async () => {
    let deletes = 0;
    const { url } = await serve(({ method }, response) => {
      if (method === 'DELETE') deletes++;
      response.writeHead(deletes > 1 ? 404 : method === 'DELETE' ? 202 : 200).end();
    });
    await service().delete(url);
    expect(deletes).toBe(2);
  });
});
