import { execFileSync } from 'node:child_process';
import { lstatSync, mkdirSync, readdirSync, readFileSync, readlinkSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { dirname, join } from 'node:path';
import { beforeEach, expect, onTestFinished, vi } from 'vitest';
import { createService } from '../../index.js';
import { grab } from '../../src/grab/index.js';
import { tempDir } from '../support/files.js';

/** Gives each test a home, a temporary directory and a destination of its own, and fails it if they keep litter. */
export function useSandbox() {
  const box = { home: '', tmp: '', parent: '', dest: '', fs: createService(), get: undefined };
  beforeEach(() => {
    vi.unstubAllEnvs();
    const [home, tmp, parent] = [tempDir(), tempDir(), tempDir()];
    for (const name of Object.keys(process.env)) {
      if (/^(GIT_|HG|SSH_|XDG_|DOCKER_|\w+_PROXY$)/i.test(name)) vi.stubEnv(name, undefined);
    }
    for (const [name, value] of Object.entries({ HOME: home, TMPDIR: tmp, GIT_CONFIG_NOSYSTEM: '1' })) {
      vi.stubEnv(name, value);
    }
    const fs = createService();
    const dest = join(parent, 'dest');
    const get = (source, options = {}, to = dest) => grab(fs, source, to, { retryDelay: 1, ...options });
    Object.assign(box, { home, tmp, parent, dest, fs, get });
    onTestFinished(async () => {
      vi.unstubAllEnvs();
      await fs.close();
      const names = [tmp, parent].flatMap((dir) => readdirSync(dir, { recursive: true }));
      expect(names.filter((name) => name.includes('afs-grab'))).toEqual([]);
    });
  });
  return box;
}

/** Text is a file's content, `{ link }` a link, and a path that ends in `/` an empty directory. */
export function writeTree(root, files) {
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(path.endsWith('/') ? join(root, path) : dirname(join(root, path)), { recursive: true });
    if (typeof content.link === 'string') symlinkSync(content.link, join(root, path));
    else if (!path.endsWith('/')) writeFileSync(join(root, path), content);
  }
  return root;
}

/** The reverse of `writeTree`. */
export function readTree(root, prefix = '') {
  const names = readdirSync(join(root, prefix));
  if (names.length === 0 && prefix) return { [prefix]: '' };
  const entries = names.map((name) => {
    const [path, full] = [prefix + name, join(root, prefix, name)];
    if (lstatSync(full).isDirectory()) return readTree(root, `${path}/`);
    return { [path]: lstatSync(full).isSymbolicLink() ? { link: readlinkSync(full) } : readFileSync(full, 'utf8') };
  });
  return Object.assign({}, ...entries);
}

export const sh = (cwd, program, ...args) => execFileSync(program, args, { cwd, stdio: 'pipe' });

/** A gzipped tar of the files, in their order, by the system's tar. */
export function tarOf(files, ...flags) {
  return sh(writeTree(tempDir(), files), 'tar', '-czf', '-', '--no-recursion', ...flags, ...Object.keys(files));
}

/** Serves until the test ends. `requests` has the URL and headers of each. */
export async function serve(handler, tls = undefined) {
  const requests = [];
  const listener = (request, response) => {
    requests.push({ url: request.url, ...request.headers });
    handler(request, response);
  };
  const server = tls ? createSecureServer(tls, listener) : createServer(listener);
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => void server.close().closeAllConnections());
  const host = `127.0.0.1:${server.address().port}`;
  return { host, url: `${tls ? 'https' : 'http'}://${host}`, requests };
}

/** Serves fixed content by path. */
export const serveFiles = (files, tls = undefined) =>
  serve((request, response) => {
    const content = files[request.url.split('?')[0].slice(1)];
    response.writeHead(content === undefined ? 404 : 200).end(content);
  }, tls);

/** A self-signed certificate for 127.0.0.1. */
export function certificate() {
  const dir = tempDir();
  const flags =
    '-x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout key -out cert -subj /CN=127.0.0.1';
  sh(dir, 'openssl', 'req', ...flags.split(' '), '-addext', 'subjectAltName=IP:127.0.0.1');
  return { key: readFileSync(join(dir, 'key'), 'utf8'), cert: readFileSync(join(dir, 'cert'), 'utf8') };
}

export const basic = (username, password) => `Basic ${btoa(`${username}:${password}`)}`;

/** Lets through only requests with this `Authorization`. */
export const guarded = (authorization, handler) => (request, response) => {
  if (request.headers.authorization === authorization) return handler(request, response);
  request.resume();
  response.writeHead(401, { 'www-authenticate': 'Basic realm="test"' }).end();
};

export const failure = (promise) =>
  promise.then(
    () => expect.unreachable('it succeeded'),
    (error) => error,
  );

/** Puts a shell script first on the PATH. */
export function putOnPath(name, script) {
  const dir = tempDir();
  writeFileSync(join(dir, name), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
  vi.stubEnv('PATH', `${dir}:${process.env.PATH}`);
}

/** Records the arguments of every run of a program. Returns a function that reads them. */
export function spyOn(program) {
  const log = join(tempDir(), 'log');
  const real = String(sh('/', 'sh', '-c', `command -v ${program}`)).trim();
  putOnPath(program, `echo "$$ $*" >> ${log}; exec ${real} "$@"`);
  return () => readFileSync(log, 'utf8');
}
