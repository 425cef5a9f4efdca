// The servers for scripts/check-package.sh. It prints one line of JSON for project/tour.cjs, and serves until SIGTERM.
import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { startGcsServer } from '../servers/gcs/index.mjs';
import { startS3Server } from '../servers/s3/index.mjs';
import { startServer } from '../servers/start.mjs';

const files = new Map();
const web = createServer(async (request, response) => {
  if (request.method === 'PUT') files.set(request.url, await buffer(request));
  const file = files.get(request.url);
  if (!file) response.writeHead(404).end();
  else if (request.method === 'PUT') response.writeHead(201).end();
  else response.writeHead(200, { 'content-length': file.length }).end(file);
});
await once(web.listen(0, '127.0.0.1'), 'listening');

const [s3, gs] = await Promise.all([startS3Server(), startGcsServer({ log: false })]);
// With a key, Google's SDK is loaded to sign a token.
const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
const key = { client_email: 'test@example.com', private_key: privateKey.export({ type: 'pkcs8', format: 'pem' }) };

const options = {
  s3: { endpoint: s3.origin, region: 'us-east-1', credentials: s3.options.credentials },
  az: { endpoint: `http://127.0.0.1:${web.address().port}/account`, account: 'account', key: 'a2V5' },
  gs: { endpoint: gs.endpoint, credentials: { type: 'service_account', ...key } },
};
const roots = ['s3://bucket', `gs://${gs.createBucket()}`, `http://127.0.0.1:${web.address().port}`];

let sshd;
if (existsSync('/usr/sbin/sshd') || process.env.AFS_TEST_REQUIRE_ALL) {
  sshd = await startServer('sshd');
  const { SSH_USER, SSH_PORT, SSH_ROOT, SSH_PRIVATE_KEY, SSH_KNOWN_HOSTS } = sshd.env;
  options.ssh = { identityFile: SSH_PRIVATE_KEY, knownHosts: SSH_KNOWN_HOSTS, configFile: false, agent: false };
  roots.push(`scp://${SSH_USER}@127.0.0.1:${SSH_PORT}${SSH_ROOT}`);
} else console.warn('Skipping SSH: sshd is not installed.');

process.once('SIGTERM', async () => {
  await sshd?.stop();
  process.exit();
});
console.log(JSON.stringify({ options, roots }));
