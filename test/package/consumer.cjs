// A user of the installed package, which scripts/check-package.sh runs on each version of Node.
const assert = require('node:assert/strict');
const { createServer } = require('node:http');
const { createService, StorageError } = require('afs-ts');

async function main() {
  for (const entry of Object.keys(require('afs-ts/package.json').exports).filter((each) => !each.endsWith('.json'))) {
    const name = `afs-ts${entry.slice(1)}`;
    assert.notDeepEqual(Object.keys(require(name)), [], `${name} exports nothing`);
    assert.deepEqual(Object.entries(require(name)), Object.entries(await import(name)));
  }

  const server = createServer((request, response) =>
    response.writeHead(request.url === '/a.txt' ? 200 : 403).end('hi'),
  );
  server.on('clientError', (_error, socket) => socket.destroy());
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  const host = `127.0.0.1:${server.address().port}`;
  const fs = createService({
    retries: 0,
    s3: { endpoint: `http://${host}`, region: 'us-east-1', anonymous: true },
    gs: { endpoint: `http://${host}`, anonymous: true },
    ssh: { username: 'test', password: 'test', configFile: false, agent: false },
  });

  // Each store loads its dependencies on first use, so each is used.
  for (const archive of ['a.zip/zip', 'a.tar.gz/tar']) {
    await fs.copy(`http://${host}/a.txt`, `mem://test/${archive}://localhost/a.txt`);
    assert.equal(String(await fs.download(`mem://test/${archive}://localhost/a.txt`)), 'hi');
  }
  await assert.rejects(fs.download('s3://bucket/key'), { code: /^(PERMISSION_DENIED|UNAUTHENTICATED)$/ });
  await assert.rejects(fs.download('gs://bucket/key'), { code: /^(PERMISSION_DENIED|UNAUTHENTICATED)$/ });
  await assert.rejects(fs.download(`scp://${host}/key`), (error) => error instanceof StorageError && error.retryable);

  await fs.close();
  server.close();
}

main();
