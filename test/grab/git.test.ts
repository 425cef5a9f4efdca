import { spawn } from 'node:child_process';
import { chmodSync, existsSync, mkdtempSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { createService } from '../../index.js';
import { grab } from '../../src/grab/index.js';
import { run } from '../../src/grab/program.js';
import { startAfs, until } from '../support/cli.js';
import { noise, tempDir } from '../support/files.js';
import { freePort, hasServer, installed, useServer } from '../support/servers.js';
import {
  basic,
  certificate,
  failure,
  guarded,
  putOnPath,
  readTree,
  serve,
  sh,
  spyOn,
  useSandbox,
  writeTree,
} from './support.js';

const FIRST = { 'a.txt': 'one', 'lib/core/b.txt': 'b', 'lib/core2/c.txt': 'c' };
const SECOND = { ...FIRST, 'a.txt': 'two' };
const box = useSandbox();

const git = (cwd, ...args) => String(sh(cwd, 'git', '-c', 'user.name=t', '-c', 'user.email=t@t.test', ...args)).trim();

function commit(dir, files) {
  git(writeTree(dir, files), 'add', '-A');
  git(dir, 'commit', '-m', 'change');
  return git(dir, 'rev-parse', 'HEAD');
}

/** `root/repo.git`, whose main has two commits. The first is tagged v1, and is the branch feature/old. */
function repository(root = tempDir(), ...flags) {
  git(root, 'init', '-b', 'main', ...flags, 'repo.git');
  const dir = join(root, 'repo.git');
  const first = commit(dir, FIRST);
  git(dir, 'tag', '-a', '-m', 'v1', 'v1');
  git(dir, 'branch', 'feature/old');
  git(dir, 'config', 'uploadpack.allowFilter', 'true');
  return { root, dir, first, second: commit(dir, SECOND) };
}

/** Answers with git http-backend. `sent.bytes` counts its replies. */
const backend =
  (root, { version2 = true, sent = { bytes: 0 } } = {}) =>
  (request, response) => {
    const [path, query = ''] = request.url.split('?');
    const child = spawn('git', ['http-backend'], {
      stdio: ['pipe', 'pipe', 'ignore'],
      env: {
        PATH: process.env.PATH,
        GIT_PROJECT_ROOT: root,
        GIT_HTTP_EXPORT_ALL: '1',
        PATH_INFO: path,
        QUERY_STRING: query,
        REQUEST_METHOD: request.method,
        CONTENT_TYPE: request.headers['content-type'],
        HTTP_CONTENT_ENCODING: request.headers['content-encoding'],
        GIT_PROTOCOL: version2 ? request.headers['git-protocol'] : undefined,
      },
    });
    request.pipe(child.stdin.on('error', () => {}));
    child.stdout.toArray().then((chunks) => {
      const all = Buffer.concat(chunks);
      const end = all.indexOf('\r\n\r\n');
      const lines = String(all.subarray(0, end)).split('\r\n');
      const { Status = '200', ...headers } = Object.fromEntries(lines.map((line) => line.split(': ')));
      sent.bytes += all.length;
      response.writeHead(Number.parseInt(Status, 10), headers).end(all.subarray(end + 4));
    });
  };

async function served(options = {}, ...flags) {
  const repo = repository(tempDir(), ...flags);
  const server = await serve(backend(repo.root, options));
  return { ...repo, ...server, source: `${server.url}/repo.git` };
}

describe.skipIf(!installed('git'))('git over HTTP', () => {
  it('gets the default branch with its modes and links, and without .git', async () => {
    const { dir, source } = await served();
    chmodSync(join(dir, 'a.txt'), 0o755);
    const revision = commit(dir, { 'lib/link': { link: '../a.txt' } });
    const urls = [];
    expect(await box.get(source, { onProgress: ({ file }) => urls.push(file.url) })).toMatchObject({
      files: 4,
      revision,
    });
    expect(readTree(box.dest)).toEqual({ ...SECOND, 'lib/link': { link: '../a.txt' } });
    expect(statSync(join(box.dest, 'a.txt')).mode & 0o100).toBe(0o100);
    expect(urls).toContain(`${source}//a.txt`);
  });

  it('gets a directory from a plain web server in a few fetches', async () => {
    const { dir, first } = repository();
    git(dir, 'update-server-info');
    let fetches = 0;
    const { url } = await serve((request, response) => {
      const path = join(dir, '.git', request.url.split('?')[0].slice('/repo.git'.length));
      if (path.endsWith('info/refs')) fetches++;
      // The bound ends a chain of fetches that start one another.
      if (fetches > 4 || !existsSync(path)) response.writeHead(404).end();
      else response.end(readFileSync(path));
    });
    for (const query of ['', '?ref=v1', '?ref=v1&depth=0', `?ref=${first.slice(0, 8)}`]) {
      fetches = 0;
      const dest = tempDir();
      await box.get(`${url}/repo.git//lib/core${query}`, { retries: 0 }, dest);
      expect(readTree(dest)).toEqual({ 'b.txt': 'b' });
      expect(fetches).toBeLessThanOrEqual(4);
    }
  });

  it('takes host:path with no user, as git does', async () => {
    const { url } = await served();
    writeTree(box.home, { '.gitconfig': `[url "${url}/"]\n\tinsteadOf = work:\n` });
    await box.get('git::work:repo.git//lib/core');
    expect(readTree(box.dest)).toEqual({ 'b.txt': 'b' });
  });

  it.runIf(process.platform === 'linux')('ends what a program leaves running', async () => {
    const { stdout } = await run('sh', 'a shell', ['-c', 'sleep 30 >/dev/null 2>&1 & echo $!'], {});
    const status = `/proc/${stdout.trim()}/status`;
    await vi.waitFor(() => expect(existsSync(status) ? readFileSync(status, 'utf8') : 'zombie').toMatch(/zombie/));
  });

  it.each([true, false])('gets a branch, a tag, a commit and a short hash (protocol 2: %s)', async (version2) => {
    const { dir, source, first, second } = await served({ version2 });
    commit(dir, { 'a.txt': 'three' });
    const refs = [
      ['feature/old', first],
      ['v1', first],
      [second, second],
      [second.slice(0, 7), second],
    ];
    for (const [ref, revision] of refs) {
      expect(await box.get(`${source}?ref=${ref}`)).toMatchObject({ revision });
      expect(readTree(box.dest)).toEqual(revision === first ? FIRST : SECOND);
    }
  });

  it('gets a repository of SHA-256 objects', async () => {
    const { source, second } = await served({}, '--object-format=sha256');
    expect(await box.get(source)).toMatchObject({ revision: second });
  });

  it('gets one from a plain file server', async () => {
    const { dir } = repository();
    git(dir, 'update-server-info');
    const { url } = await serve((request, response) => {
      const path = join(dir, request.url.split('?')[0]);
      response.writeHead(existsSync(path) ? 200 : 404).end(existsSync(path) ? readFileSync(path) : '');
    });
    await box.get(`git::${url}/.git`);
    expect(readTree(box.dest)).toEqual(SECOND);
  });

  it('is shallow unless told otherwise, and never merges one .git into another', async () => {
    const { source } = await served();
    const history = async (query, options) => {
      const dest = tempDir();
      await box.get(source + query, { keepRepository: true, git: options }, dest);
      expect(git(dest, 'status', '--porcelain')).toBe('');
      return git(dest, 'rev-list', '--count', 'HEAD');
    };
    expect([await history(''), await history('', { depth: 0 }), await history('?depth=2', { depth: 1 })]).toEqual([
      '1',
      '2',
      '2',
    ]);
    writeTree(box.dest, { '.git/HEAD': 'mine' });
    expect(await failure(box.get(source, { keepRepository: true }))).toMatchObject({ code: 'ALREADY_EXISTS' });
    expect(readTree(box.dest)).toEqual({ '.git/HEAD': 'mine' });
  });

  it('fetches only the files of a subdirectory', async () => {
    const sent = { bytes: 0 };
    const { dir, source } = await served({ sent });
    commit(dir, { 'lib/big': noise(500_000), 'odd [a]*/ x': 'x' });
    await box.get(`${source}//lib/core`);
    await box.get(`${source}//odd [a]*`);
    await box.get(`${source}//a.txt`);
    expect(readTree(box.dest)).toEqual({ 'b.txt': 'b', ' x': 'x', 'a.txt': 'two' });
    expect(sent.bytes).toBeLessThan(100_000);
    await box.get(`${source}//lib`, { git: { sparse: false }, match: '*.txt' }, 'mem://host/out');
    expect((await box.fs.list('mem://host/out')).map(({ path }) => path)).toEqual(['core', 'core2']);
    expect(sent.bytes).toBeGreaterThan(500_000);
  });

  it('names what is missing', async () => {
    const { url, source } = await served();
    const cases = [
      ['?ref=nope', '"nope"'],
      ['?ref=abcdef1', '"abcdef1"'],
      [`?ref=${'1'.repeat(40)}`, '"1111'],
      ['//lib/cor', '"lib/cor"'],
      ['//.git', '".git"'],
      ['//a.txt/x', '"a.txt/x"'],
    ];
    for (const [suffix, name] of cases) {
      expect(await failure(box.get(source + suffix))).toMatchObject({
        code: 'NOT_FOUND',
        message: expect.stringContaining(name),
      });
    }
    expect(await failure(box.get(`${url}/none.git`))).toMatchObject({ code: 'NOT_FOUND', url: `${url}/none.git` });
    expect(readdirSync(box.parent)).toEqual([]);
  });

  it('follows no link out of the repository, and fetches no submodule', async () => {
    const outside = writeTree(tempDir(), { 'in/private': 'private' });
    const { dir, source, url, first, requests } = await served();
    git(dir, 'update-index', '--add', '--cacheinfo', `160000,${first},sub`);
    commit(dir, {
      out: { link: outside },
      'sub/': '',
      '.gitmodules': `[submodule "sub"]\npath = sub\nurl = ${url}/sub.git\n`,
    });
    for (const suffix of ['', '//out', '//out/in']) {
      expect(await failure(box.get(source + suffix))).toMatchObject({
        code: 'INVALID_ARGUMENT',
        message: expect.stringContaining('link'),
      });
    }
    expect(await failure(box.get(`${source}//sub`))).toMatchObject({ code: 'UNSUPPORTED' });
    await box.get(source, { match: ({ path }) => !/^(out|\.git)/.test(path) });
    expect(readTree(box.dest)).toEqual({ ...SECOND, 'sub/': '' });
    expect(requests.filter((request) => request.url.includes('sub.git'))).toEqual([]);
  });

  it("runs no hook, and leaves the caller's repository alone", async () => {
    const { source } = await served();
    const mine = repository();
    writeFileSync(join(box.home, 'post-checkout'), `#!/bin/sh\ntouch ${box.home}/ran`, { mode: 0o755 });
    writeFileSync(join(box.home, '.gitconfig'), `[core]\nhooksPath = ${box.home}\n`);
    const before = readTree(mine.dir);
    vi.stubEnv('GIT_DIR', join(mine.dir, '.git'));
    vi.stubEnv('GIT_INDEX_FILE', join(mine.dir, '.git/index'));
    await box.get(`${source}?ref=v1`);
    expect(readTree(box.dest)).toEqual(FIRST);
    expect(readTree(mine.dir)).toEqual(before);
    expect(existsSync(join(box.home, 'ran'))).toBe(false);
  });

  it('takes credentials from the URL, then the options, then a helper, and never as an argument', async () => {
    const tls = certificate();
    const password = `se'cret $x`;
    const { url, host } = await serve(guarded(basic('me', password), backend(repository().root)), tls);
    const [source, http] = [`${url}/repo.git//lib`, { ca: tls.cert }];
    const entry = (secret, path) => ({ host, path, username: 'me', password: secret });
    const argumentsOf = spyOn('git');
    expect((await failure(box.get(source))).message).toMatch(/certificate is not trusted/);
    expect(await failure(box.get(source, { http }))).toMatchObject({ code: 'UNAUTHENTICATED' });

    const stored = `https://me:${encodeURIComponent(password)}@${host}`;
    writeTree(box.home, { '.gitconfig': '[credential]\nhelper = store\n', '.git-credentials': `${stored}\n` });
    await box.get(source, { http });
    const refused = await failure(box.get(source, { http, credentials: [entry('wrong-cret')] }));
    expect(refused.code).toBe('UNAUTHENTICATED');
    writeFileSync(join(box.home, '.git-credentials'), '');
    await box.get(source, { http, credentials: [entry('wrong'), entry(password, '/repo')] });
    await box.get(`${stored}/repo.git`, { http, credentials: [entry('wrong')], keepRepository: true });
    const traces = [argumentsOf(), inspect(refused, { depth: 9 }), readTree(box.home), readTree(box.dest)];
    expect(JSON.stringify(traces)).not.toContain('cret');
  });

  it('takes a token in the place of the user, or as a bearer', async () => {
    const { root } = repository();
    const first = await serve(guarded(basic('token', ''), backend(root)));
    const second = await serve(guarded('Bearer token', backend(root)));
    const argumentsOf = spyOn('git');
    await box.get(`http://token@${first.host}/repo.git`);
    await box.get(`${second.url}/repo.git`, { http: { auth: { token: 'token' } } });
    expect(argumentsOf()).not.toContain('token');
  });

  it("takes the service's defaults and those of init, under the call's own", async () => {
    const { root } = repository();
    const { url } = await serve(guarded(basic('me', 'right'), backend(root)));
    const source = `${url}/repo.git`;
    const login = (password) => ({ http: { auth: { username: 'me', password } } });
    const fs = createService(login('right'));
    expect(await grab(fs, source, box.dest)).toMatchObject({ files: 3 });
    fs.init(url, login('wrong'));
    expect((await failure(grab(fs, source, box.dest))).code).toBe('UNAUTHENTICATED');
    expect(await grab(fs, source, box.dest, login('right'))).toMatchObject({ files: 3 });
    fs.init(url, { signal: AbortSignal.abort() });
    expect((await failure(grab(fs, source, box.dest))).code).toBe('ABORTED');
  });

  it('gives no credentials to a server that it is redirected to', async () => {
    const other = await serve(guarded('never', () => {}));
    const { url, host } = await serve((request, out) =>
      out.writeHead(302, { location: other.url + request.url }).end(),
    );
    const credentials = [{ host, username: 'me', password: 'secret' }];
    expect(await failure(box.get(`${url}/r.git`, { credentials }))).toMatchObject({ code: 'UNAUTHENTICATED' });
    expect(await failure(box.get(`${url}/r.git`, { http: { auth: { token: 't' } } }))).toMatchObject({
      code: 'UNSUPPORTED',
    });
    expect(other.requests.map(({ authorization }) => authorization)).toEqual([undefined]);
  });

  it('retries a server that fails, breaks or is down', async () => {
    const answer = backend(repository().root);
    const faults = [(response) => response.writeHead(503).end(), (response) => response.destroy()];
    const { url } = await serve((request, out) => (faults.length > 0 ? faults.shift()(out) : answer(request, out)));
    const codes = [];
    await box.get(`${url}/repo.git`, { onRetry: ({ error }) => codes.push(error.code) });
    expect(codes).toEqual(['UNAVAILABLE', 'UNAVAILABLE']);
    const down = await failure(box.get(`git://127.0.0.1:${await freePort()}/r`, { retries: 1 }));
    expect(down).toMatchObject({ code: 'UNAVAILABLE', retryable: true });
  });

  it('reads a local repository only behind git::, and no rewritten URL reaches one', async () => {
    const { root, dir } = repository();
    await box.get(`git::file://${dir}//lib/core?ref=v1`);
    expect(readTree(box.dest)).toEqual({ 'b.txt': 'b' });
    const { url } = await serve(() => {});
    writeFileSync(join(box.home, '.gitconfig'), `[url "file://${root}"]\ninsteadOf = ${url}\n`);
    expect(await failure(box.get(`${url}/repo.git`))).toMatchObject({ code: 'UNSUPPORTED' });
  });

  it('says what to install', async () => {
    vi.stubEnv('PATH', tempDir());
    expect((await failure(box.get('git::/repo'))).message).toMatch(/install git/);
    expect((await failure(box.get('hg::/repo'))).message).toMatch(/install Mercurial/);
  });
});

describe.skipIf(!installed('git') || !installed('ssh'))('a silent git server', () => {
  async function silent() {
    const sockets = new Set();
    const server = createServer((socket) =>
      sockets.add(
        socket
          .resume()
          .on('error', () => {})
          .on('close', () => sockets.delete(socket)),
      ),
    );
    await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
    onTestFinished(() => void server.close());
    return { host: `127.0.0.1:${server.address().port}`, sockets };
  }

  it('times out', async () => {
    const { host } = await silent();
    expect(await failure(box.get(`git://${host}/r`, { timeout: 200, retries: 0 }))).toMatchObject({ code: 'TIMEOUT' });
  });

  it.each(['http', 'ssh'])('is left, with no process or key behind, on an abort over %s', async (scheme) => {
    const { host, sockets } = await silent();
    const controller = new AbortController();
    const ssh = { privateKey: 'key', configFile: false, agent: false };
    const grabbing = failure(box.get(`${scheme}://${host}/r.git`, { signal: controller.signal, timeout: 0, ssh }));
    await until(() => sockets.size > 0);
    controller.abort();
    expect(await grabbing).toMatchObject({ code: 'ABORTED' });
    await until(() => sockets.size === 0);
    expect([...readdirSync(box.tmp), ...readdirSync(box.parent)]).toEqual([]);
  });

  it('is left by the command on a signal', async () => {
    const { host, sockets } = await silent();
    const { child, done } = startAfs(['get', `git://${host}/r`, box.dest]);
    await until(() => sockets.size > 0);
    child.kill('SIGINT');
    expect((await done).status).toBe(130);
    await until(() => sockets.size === 0);
    expect(readdirSync(box.parent)).toEqual([]);
  });
});

describe.skipIf(!installed('git') || !hasServer('sshd'))('git over SSH', () => {
  const sshd = useServer('sshd');
  function setUp() {
    const { env } = sshd;
    const { dir } = repository(mkdtempSync(join(env.SSH_ROOT, 'git-')));
    const privateKey = readFileSync(env.SSH_PRIVATE_KEY, 'utf8').trim();
    const ssh = { privateKey, knownHosts: env.SSH_KNOWN_HOSTS, configFile: false, agent: false };
    return { env, dir, ssh, source: `ssh://${env.SSH_USER}@${env.SSH_HOST}:${env.SSH_PORT}${dir}` };
  }

  it('takes a key as data, under a temporary directory of any name', async () => {
    const { ssh, source } = setUp();
    const tmp = mkdtempSync(join(tempDir(), `it's "a" $dir`));
    vi.stubEnv('TMPDIR', tmp);
    await box.get(`${source}//lib/core?ref=v1`, { ssh });
    expect(readTree(box.dest)).toEqual({ 'b.txt': 'b' });
    expect(readdirSync(tmp)).toEqual([]);
    expect(await failure(box.get(`${source}-none`, { ssh }))).toMatchObject({ code: 'NOT_FOUND' });
  });

  it('reads the scp form, with an SSH config', async () => {
    const { env, dir, ssh } = setUp();
    writeTree(box.home, { config: `Port ${env.SSH_PORT}\n` });
    await box.get(`${env.SSH_USER}@${env.SSH_HOST}:${dir}`, { ssh: { ...ssh, configFile: join(box.home, 'config') } });
    expect(readTree(box.dest)).toEqual(SECOND);
  });

  it('holds to a fingerprint from init, though the service ignores host keys', async () => {
    const { env, dir, ssh } = setUp();
    writeTree(box.home, { config: `Port ${env.SSH_PORT}\n` });
    const fs = createService({ ssh: { ...ssh, configFile: join(box.home, 'config'), insecureIgnoreHostKey: true } });
    const login = `${env.SSH_USER}@${env.SSH_HOST}`;
    expect(await grab(fs, `${login}:${dir}`, box.dest)).toMatchObject({ files: 3 });
    fs.init(`ssh://${login}${dir}`, { ssh: { hostFingerprint: `SHA256:${'A'.repeat(43)}` } });
    expect((await failure(grab(fs, `${login}:${dir}`, box.dest))).message).toMatch(/host key/);
  });

  it('verifies the host key, whatever the SSH config says', async () => {
    const { env, ssh, source } = setUp();
    const wrongKey = readFileSync(`${env.SSH_PRIVATE_KEY}.pub`, 'utf8');
    writeTree(box.home, {
      none: '',
      changed: `[127.0.0.1]:${env.SSH_PORT} ${wrongKey}`,
      config: 'StrictHostKeyChecking no',
    });
    const get = (options) => box.get(source, { ssh: { ...ssh, configFile: join(box.home, 'config'), ...options } });
    const untrusted = [
      { knownHosts: '~/none' },
      { knownHosts: '~/changed' },
      { knownHosts: '~/changed', acceptNewHostKey: true },
      { hostFingerprint: `SHA256:${'A'.repeat(43)}`, acceptNewHostKey: true },
      { hostFingerprint: `SHA256:${'A'.repeat(43)}` },
    ];
    for (const options of untrusted) {
      expect(await failure(get(options))).toMatchObject({
        code: 'UNAUTHENTICATED',
        message: expect.stringContaining('host key'),
      });
    }
    await get({ knownHosts: '~/none', hostFingerprint: env.SSH_FINGERPRINT });
    await get({ knownHosts: '~/changed', insecureIgnoreHostKey: true });
    expect(readTree(box.home).none).toBe('');
    await get({ knownHosts: '~/none', acceptNewHostKey: true });
    await get({ knownHosts: '~/none' });
  });

  it('unlocks a key with its passphrase, and never asks for one', async () => {
    const { ssh, source } = setUp();
    const identityFile = join(box.home, 'key');
    writeFileSync(identityFile, `${ssh.privateKey}\n`, { mode: 0o600 });
    sh(box.home, 'ssh-keygen', '-p', '-a', '1', '-P', '', '-N', 'open sesame', '-f', identityFile);
    const locked = { ...ssh, privateKey: undefined, identityFile };
    const argumentsOf = spyOn('ssh');
    expect(await failure(box.get(source, { ssh: locked }))).toMatchObject({ code: 'UNAUTHENTICATED' });
    await box.get(source, { ssh: { ...locked, passphrase: 'open sesame' } });
    expect(argumentsOf()).not.toContain('sesame');
  });

  it("leaves the user's own SSH command in charge", async () => {
    const { env, source } = setUp();
    putOnPath('my-ssh', `exec ssh -F none -i ${env.SSH_PRIVATE_KEY} -o UserKnownHostsFile=${env.SSH_KNOWN_HOSTS} "$@"`);
    writeTree(box.home, { '.gitconfig': '[core]\nsshCommand = my-ssh\n' });
    await box.get(source);
    expect(readTree(box.dest)).toEqual(SECOND);
  });
});
