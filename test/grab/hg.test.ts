import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { request as send } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { tempDir } from '../support/files.js';
import { freePort, hasServer, installed, useServer } from '../support/servers.js';
import { sshOptions } from '../support/ssh.js';
import {
  basic,
  certificate,
  failure,
  guarded,
  readTree,
  serve,
  serveFiles,
  sh,
  spyOn,
  useSandbox,
  writeTree,
} from './support.js';

const FIRST = { 'a.txt': 'one', 'lib/b.txt': 'b' };
const box = useSandbox();

describe.skipIf(!installed('hg'))('Mercurial', () => {
  const repo = { dir: '', url: '', first: '' };
  const hg = (cwd, ...args) => String(sh(cwd, 'env', 'HGRCPATH=', 'HGUSER=t', 'hg', ...args));
  const commit = (dir, files) => hg(writeTree(dir, files), 'commit', '-A', '-m', 'change');

  beforeAll(async () => {
    const dir = mkdtempSync(join(tmpdir(), 'afs-hg-'));
    hg(dir, 'init');
    commit(dir, FIRST);
    const first = hg(dir, 'log', '-r.', '-T{node}');
    commit(dir, { 'a.txt': 'two', '.hgtags': `${first} v1\n` });
    hg(dir, 'branch', 'stable');
    commit(dir, { 'a.txt': 'stable' });
    const port = await freePort();
    const args = ['serve', '-v', '-a', '127.0.0.1', '-p', String(port), '-A', '/dev/null', '-E', '/dev/null'];
    const server = spawn('hg', args, {
      cwd: dir,
      env: { ...process.env, HGRCPATH: '' },
      stdio: ['ignore', 'pipe', 'ignore'],
    });
    await once(server.stdout, 'data');
    Object.assign(repo, { dir, first, url: `http://127.0.0.1:${port}` });
    return () => {
      server.kill();
      rmSync(dir, { recursive: true, force: true });
    };
  });

  const forward = (request, response) => {
    const onward = send(repo.url + request.url, { method: request.method, headers: request.headers }, (reply) =>
      reply.pipe(response.writeHead(reply.statusCode, reply.headers)),
    );
    request.pipe(onward);
  };

  it('gets the default branch, a branch, a tag and a subdirectory', async () => {
    await box.get(`hg::${repo.url}`, { match: '*.txt' });
    expect(readTree(box.dest)).toEqual({ ...FIRST, 'a.txt': 'two' });
    await box.get(`hg::${repo.url}//a.txt?rev=stable`);
    expect(readTree(box.dest)['a.txt']).toBe('stable');
    const dest = tempDir();
    expect(await box.get(`hg::${repo.url}?rev=v1`, {}, dest)).toMatchObject({ revision: repo.first });
    expect(readTree(dest)).toEqual(FIRST);
  });

  it('names what is missing, and reads no expression in a revision', async () => {
    for (const [suffix, words] of [
      ['?rev=all()', '"all()"'],
      ['//li', '"li"'],
      ['/none', 'no such repository'],
    ]) {
      const error = await failure(box.get(`hg::${repo.url}${suffix}`));
      expect(error).toMatchObject({ code: 'NOT_FOUND', message: expect.stringContaining(words) });
    }
    const down = await failure(box.get(`hg::http://127.0.0.1:${await freePort()}`, { retries: 0 }));
    expect(down).toMatchObject({ code: 'UNAVAILABLE', retryable: true });
    expect(readdirSync(box.parent)).toEqual([]);
  });

  it('logs in without a prompt, and keeps the password out of arguments and of .hg', async () => {
    const tls = certificate();
    const { host } = await serve(guarded(basic('me', 'secret #1'), forward), tls);
    const http = { ca: tls.cert };
    const argumentsOf = spyOn('hg');
    expect(await failure(box.get(`hg::${host}`, { http }))).toMatchObject({ code: 'UNAUTHENTICATED' });
    expect(await failure(box.get(`hg::https://me:no@${host}`, { http }))).toMatchObject({ code: 'UNAUTHENTICATED' });
    await box.get(`hg::https://me:secret%20%231@${host}?rev=${repo.first.slice(0, 12)}`, {
      http,
      keepRepository: true,
    });
    expect(readTree(box.dest)).toMatchObject({ ...FIRST, '.hg/hgrc': expect.stringContaining(host) });
    expect(argumentsOf() + JSON.stringify(readTree(box.dest))).not.toContain('secret');
  });

  it("runs none of a local repository's hooks, and leaves subrepositories out", async () => {
    const dir = tempDir();
    hg(dir, 'init');
    hg(dir, 'init', 'sub');
    commit(join(dir, 'sub'), { inner: 'inner' });
    commit(dir, { '.hgsub': 'sub = sub\n', 'a.txt': 'a' });
    appendFileSync(join(dir, '.hg/hgrc'), `[hooks]\npreoutgoing = touch ${box.home}/ran\n`);
    await box.get(`hg::${dir}`);
    expect(readdirSync(box.dest)).toEqual(['.hgsub', '.hgsubstate', 'a.txt']);
    expect(await failure(box.get(`hg::${dir}`, { keepRepository: true }))).toMatchObject({ code: 'UNSUPPORTED' });
    expect(existsSync(join(box.home, 'ran'))).toBe(false);
  });

  it('expands no variable in an address', async () => {
    const { url, requests } = await serveFiles({});
    await failure(box.get(`hg::${url}/$HOME/x`));
    expect(decodeURIComponent(requests[0].url)).toContain('/$HOME/x');
    expect(JSON.stringify(requests)).not.toContain(box.home);
  });

  it('times out on a silent server', async () => {
    const { url } = await serve(() => {});
    expect(await failure(box.get(`hg::${url}`, { timeout: 200, retries: 0 }))).toMatchObject({ code: 'TIMEOUT' });
  });

  describe.skipIf(!hasServer('sshd'))('over SSH', () => {
    const sshd = useServer('sshd');

    it('verifies the host key', async () => {
      const { SSH_USER, SSH_HOST, SSH_PORT } = sshd.env;
      const source = `hg::ssh://${SSH_USER}@${SSH_HOST}:${SSH_PORT}/${repo.dir}//lib`;
      const ssh = sshOptions(sshd);
      const error = await failure(box.get(source, { ssh: { ...ssh, hostFingerprint: `SHA256:${'A'.repeat(43)}` } }));
      expect(error.message).toMatch(/host key/);
      await box.get(source, { ssh });
      expect(readTree(box.dest)).toEqual({ 'b.txt': 'b' });
    });
  });
});
