import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { afs } from '../support/cli.js';
import { createBucket, s3Environment } from '../support/s3.js';
import { hasServer, useServer } from '../support/servers.js';
import { contents, folder } from './support.js';

describe.skipIf(!hasServer('s3-ceph') || !hasServer('nginx'))('with S3 and nginx', () => {
  const [ceph, nginx] = [useServer('s3-ceph'), useServer('nginx')];

  it('copies between two stores of a config file, and signs a URL for the copy', async () => {
    const bucket = await createBucket(ceph);
    folder({ 'a.txt': 'alpha' }, nginx.env.HTTP_ROOT);
    const cwd = folder({
      'afs.yaml': `stores:
  \${HTTP_AUTH_URL}:
    http: { auth: { username: \${HTTP_USER}, password: \${HTTP_PASSWORD} } }
  s3://${bucket}:
    s3:
      endpoint: \${S3_ENDPOINT}
      credentials:
        accessKeyId: \${S3_ACCESS_KEY_ID}
        secretAccessKey: \${S3_SECRET_ACCESS_KEY}
`,
    });
    const env = { ...ceph.env, ...nginx.env };
    const copy = ['cp', `${nginx.env.HTTP_AUTH_URL}a.txt`, `s3://${bucket}`, '--content-type', 'text/x-test'];
    expect(await afs(['--config', 'afs.yaml', ...copy], { cwd, env })).toMatchObject({ status: 0, stderr: '' });

    const sign = ['sign', `s3://${bucket}/a.txt`, '--expires-in', '2m'];
    const { stdout } = await afs(sign, { cwd, env: { ...env, AFS_CONFIG: 'afs.yaml' } });
    expect(stdout).toContain('X-Amz-Expires=120&');
    const response = await fetch(stdout.trim());
    expect([await response.text(), response.headers.get('content-type')]).toEqual(['alpha', 'text/x-test']);
  });

  it('takes credentials from the environment, and saves a prefix under its name', async () => {
    const [bucket, cwd, env] = [await createBucket(ceph), folder({ 'src/a b#1': 'a' }), s3Environment(ceph)];
    await afs(['mv', 'src', `s3://${bucket}/kept`], { cwd, env });
    expect(await afs(['cp', `s3://${bucket}/kept`], { cwd, env })).toMatchObject({ status: 0, stderr: '' });
    expect(contents(cwd)).toEqual({ 'kept/a b#1': 'a' });
  });
});

describe.skipIf(!hasServer('sshd'))('with OpenSSH', () => {
  const sshd = useServer('sshd');

  it('copies to user@host:path, once the host is known', async () => {
    const { SSH_USER, SSH_PORT, SSH_ROOT, SSH_PRIVATE_KEY, SSH_KNOWN_HOSTS } = sshd.env;
    const cwd = folder({ a: 'alpha', '.ssh/config': `Host 127.0.0.1\n  Port ${SSH_PORT}\n` });
    const copy = ['cp', 'a', `${SSH_USER}@127.0.0.1:${SSH_ROOT}/b`, '-i', SSH_PRIVATE_KEY];
    const options = { cwd, env: { HOME: cwd } };
    expect(await afs(copy, options)).toMatchObject({ status: 1, stderr: expect.stringContaining('SHA256:') });
    expect(await afs([...copy, '--known-hosts', SSH_KNOWN_HOSTS], options)).toMatchObject({ status: 0, stderr: '' });
    expect(readFileSync(join(SSH_ROOT, 'b'), 'utf8')).toBe('alpha');
  });
});
