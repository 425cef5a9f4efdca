import { linkSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { request as send } from 'node:http';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { describe, expect, it } from 'vitest';
import { afs } from '../support/cli.js';
import { noise, sha256, tempDir } from '../support/files.js';
import { hasServer, useServer } from '../support/servers.js';
import {
  basic,
  certificate,
  failure,
  guarded,
  putOnPath,
  readTree,
  serve,
  serveFiles,
  sh,
  tarOf,
  useSandbox,
  writeTree,
} from './support.js';

const MANIFEST = 'application/vnd.oci.image.manifest.v1+json';
const INDEX = 'application/vnd.oci.image.index.v1+json';
const TITLE = 'org.opencontainers.image.title';
const oci = { plainHttp: true };
const box = useSandbox();

const titled = (title, data, more = {}) => ({
  data,
  mediaType: 'application/vnd.oci.image.layer.v1.tar',
  annotations: { [TITLE]: title, ...more },
});
const packed = (files, ...flags) => ({
  data: tarOf(files, ...flags),
  mediaType: 'application/vnd.oci.image.layer.v1.tar+gzip',
});
const describeBytes = (data) => ({ digest: `sha256:${sha256(data)}`, size: Buffer.byteLength(data) });

describe.skipIf(!hasServer('oci-registry'))('OCI', () => {
  const registry = useServer('oci-registry');
  const api = (path) => `${registry.env.OCI_ENDPOINT}/v2/team/app/${path}`;
  const at = (suffix, host = registry.env.OCI_REGISTRY) => `oci://${host}/team/app${suffix}`;

  async function pushBlob({ data, ...fields }) {
    const { headers } = await fetch(api('blobs/uploads/'), { method: 'POST' });
    const described = describeBytes(data);
    const { status } = await fetch(`${headers.get('location')}&digest=${described.digest}`, {
      method: 'PUT',
      body: data,
    });
    expect(status).toBe(201);
    return { ...described, ...fields };
  }

  async function pushManifest(tag, mediaType, content) {
    const body = JSON.stringify({ schemaVersion: 2, mediaType, ...content });
    const { status } = await fetch(api(`manifests/${tag}`), {
      method: 'PUT',
      body,
      headers: { 'content-type': mediaType },
    });
    expect(status).toBe(201);
    return { mediaType, ...describeBytes(body) };
  }

  async function push(tag, ...blobs) {
    const config = await pushBlob({ data: '{}', mediaType: 'application/vnd.oci.image.config.v1+json' });
    const layers = [];
    for (const blob of blobs) layers.push(await pushBlob(blob));
    return pushManifest(tag, MANIFEST, { config, layers });
  }

  const forward = (request, response) => {
    const onward = send(
      registry.env.OCI_ENDPOINT + request.url,
      { method: request.method, headers: request.headers },
      (reply) => reply.pipe(response.writeHead(reply.statusCode, reply.headers)),
    );
    response.on('close', () => onward.destroy());
    request.pipe(onward.on('error', () => {}));
  };

  /** The registry behind a token service. A token is good for `uses` requests. */
  async function withTokens({ login = undefined, uses = Infinity, handler = forward } = {}) {
    const left = new Map();
    const issue = (_request, response) => {
      left.set(`Bearer token-${left.size}`, uses);
      response.end(JSON.stringify({ access_token: `token-${left.size - 1}` }));
    };
    const tokens = await serve(login ? guarded(login, issue) : issue);
    const front = await serve((request, response) => {
      const { authorization } = request.headers;
      if (left.get(authorization) > 0) {
        left.set(authorization, left.get(authorization) - 1);
        return handler(request, response);
      }
      const challenge = `Bearer realm="${tokens.url}/token",service="a, b",scope="repository:team/app:pull"`;
      response.writeHead(401, { 'www-authenticate': challenge }).end();
    });
    return { front, tokens };
  }

  it('saves titled layers as files, by tag, by default tag and by digest', async () => {
    const directory = titled('dir', tarOf({ 'dir/b': 'b' }), { 'io.deis.oras.content.unpack': 'true' });
    const { digest } = await push(
      'latest',
      titled('a.tgz', 'a'),
      titled('docs/same', 'a'),
      titled('empty', ''),
      directory,
    );
    for (const suffix of ['', ':latest', `@${digest}`]) {
      const [dest, events] = [tempDir(), []];
      const result = await box.get(at(suffix), { oci, onProgress: (event) => events.push(event) }, dest);
      expect(result).toMatchObject({ files: 4, revision: digest });
      expect(readTree(dest)).toEqual({ 'a.tgz': 'a', 'docs/same': 'a', empty: '', 'dir/b': 'b' });
      expect(events.at(-1)).toMatchObject({ files: 4, bytes: 2 + directory.data.length });
    }
  });

  it('lays tar layers over each other, with their whiteouts', async () => {
    const lower = packed({
      'etc/a': '1',
      'etc/gone': 'x',
      'opaque/old': 'x',
      'swap/x': 'x',
      'bin/sh': { link: '/etc/a' },
    });
    const upper = packed({
      'etc/a': '2',
      'etc/.wh.gone': '',
      'opaque/new': 'n',
      'opaque/.wh..wh..opq': '',
      swap: 'file',
      'var/': '',
    });
    await push('image', lower, upper);
    writeTree(box.dest, { 'etc/gone': 'mine' });
    await box.get(at(':image'), { oci });
    const rest = { 'opaque/new': 'n', swap: 'file', 'var/': '', 'bin/sh': { link: '../etc/a' } };
    expect(readTree(box.dest)).toEqual({ 'etc/a': '2', 'etc/gone': 'mine', ...rest });
    await box.get(at(':image//etc'), { oci }, 'mem://host/etc');
    expect((await box.fs.list('mem://host/etc')).map(({ path }) => path)).toEqual(['a']);
    const raw = tempDir();
    await box.get(at(':image'), { oci, extract: false }, raw);
    expect(readdirSync(raw).sort()).toEqual([lower, upper].map(({ data }) => `sha256-${sha256(data)}`).sort());
  });

  it('takes absolute names from the root of the image', async () => {
    const rooted = ['-P', '--transform=s,^,/,S'];
    const lower = packed({ 'app/': '', 'app/a': 'old', 'app/gone': 'x', 'nix/store/b': 'b' }, ...rooted);
    await push('absolute', lower, packed({ 'app/a': 'new' }), packed({ 'app/.wh.gone': '' }, ...rooted));
    await box.get(at(':absolute'), { oci });
    expect(readTree(box.dest)).toEqual({ 'app/a': 'new', 'nix/store/b': 'b' });
  });

  it('gives a hard link what its target was in a lower layer, or fails', async () => {
    const dir = writeTree(tempDir(), { perl: '' });
    for (const name of ['one', 'two']) linkSync(join(dir, 'perl'), join(dir, name));
    sh(dir, 'tar', '-cf', 'links.tar', 'perl', 'one', 'two');
    sh(dir, 'tar', '--delete', '-f', 'links.tar', 'perl');
    const links = { data: readFileSync(join(dir, 'links.tar')), mediaType: 'application/vnd.oci.image.layer.v1.tar' };
    await push('links', packed({ perl: 'old', empty: '' }), links, packed({ perl: 'new' }));
    await box.get(at(':links'), { oci });
    expect(readTree(box.dest)).toEqual({ perl: 'new', one: 'old', two: 'old', empty: '' });
    await push('dangling', links);
    expect(await failure(box.get(at(':dangling'), { oci }))).toMatchObject({ code: 'CORRUPT' });
  });

  it('asks for a token with the scopes of the challenge', async () => {
    await push('scoped', titled('a', 'a'));
    const tokens = await serveFiles({ token: '{"token":"good"}' });
    const challenge = `Bearer realm="${tokens.url}/token",scope="repository:other:pull repository:base:pull"`;
    const { host } = await serve((request, response) =>
      request.headers.authorization
        ? forward(request, response)
        : response.writeHead(401, { 'www-authenticate': challenge }).end(),
    );
    await box.get(at(':scoped', host), { oci });
    const { searchParams } = new URL(tokens.requests[0].url, tokens.url);
    expect(searchParams.getAll('scope')).toEqual(['repository:other:pull', 'repository:base:pull']);
  });

  it('writes and deletes nothing outside, by title, path or link', async () => {
    const outside = writeTree(tempDir(), { keep: 'keep' });
    await push('title', titled('../../escape', 'x'));
    await push('rooted', titled(join(outside, 'escape'), 'x'));
    await push('path', packed({ x: 'x' }, '-P', '--transform=s,^,../../,'));
    await push('link', packed({ up: { link: '../..' } }));
    for (const tag of ['title', 'rooted', 'path', 'link', 'link//up/x']) {
      expect(await failure(box.get(at(`:${tag}`), { oci }))).toMatchObject({ code: 'INVALID_ARGUMENT' });
    }
    expect(readdirSync(box.parent)).toEqual([]);
    await push('through', packed({ out: { link: outside } }), packed({ 'out/new': 'x', 'out/.wh.keep': '' }));
    await box.get(at(':through'), { oci });
    expect(readTree(box.dest)).toEqual({ 'out/new': 'x' });
    expect(readTree(outside)).toEqual({ keep: 'keep' });
  });

  it('picks a platform from an index', async () => {
    const native = { x64: 'amd64' }[process.arch] ?? process.arch;
    const platforms = [
      { os: 'unknown', architecture: 'unknown' },
      { os: 'plan9', architecture: 'arm', variant: 'v7' },
      { os: 'linux', architecture: native },
    ];
    const manifests = [];
    for (const platform of platforms)
      manifests.push({ ...(await push(platform.os, titled('os', platform.os))), platform });
    const { digest } = await pushManifest('multi', INDEX, { manifests });
    expect(await box.get(at(':multi'), { oci })).toMatchObject({ revision: digest });
    expect(readTree(box.dest)).toEqual({ os: 'linux' });
    expect((await afs(['get', at(':multi'), box.dest, '--plain-http', '--platform', 'plan9/arm'])).status).toBe(0);
    expect(readTree(box.dest)).toEqual({ os: 'plan9' });
    const error = await failure(box.get(at(':multi'), { oci: { ...oci, platform: 'aix/ppc' } }));
    expect(error).toMatchObject({ code: 'NOT_FOUND', message: expect.stringContaining('plan9/arm/v7') });
  });

  it('names a missing tag or subdirectory, and fetches no file outside it', async () => {
    await push('parts', titled('a/x', 'wanted'), titled('b/y', 'unwanted'));
    const { host, requests } = await serve(forward);
    await box.get(at(':parts//a', host), { oci });
    expect(readTree(box.dest)).toEqual({ x: 'wanted' });
    expect(requests).toHaveLength(2);
    for (const [suffix, name] of [
      [':nope', '"nope"'],
      [':parts//c', '"c"'],
    ]) {
      expect(await failure(box.get(at(suffix), { oci }))).toMatchObject({
        code: 'NOT_FOUND',
        message: expect.stringContaining(name),
      });
    }
  });

  it('refuses a blob that the registry has damaged', async () => {
    await push('damaged', titled('fine', 'fine'), titled('bad', 'original'));
    const hex = sha256('original');
    writeFileSync(join(registry.dir, 'data/docker/registry/v2/blobs/sha256', hex.slice(0, 2), hex, 'data'), 'tampered');
    expect(await failure(box.get(at(':damaged'), { oci }))).toMatchObject({ code: 'CHECKSUM_MISMATCH' });
    expect(readdirSync(box.parent)).toEqual([]);
  });

  it('speaks HTTPS unless asked, also to the token service', async () => {
    await push('tls', titled('a', 'a'));
    expect(await failure(box.get(at(':tls'), { retries: 0 }))).toMatchObject({ code: 'UNAVAILABLE' });
    const tls = certificate();
    const http = { ca: tls.cert };
    await box.get(at(':tls', (await serve(forward, tls)).host), { http });
    const plain = await serveFiles({});
    const front = await serve(
      (_, out) => out.writeHead(401, { 'www-authenticate': `Bearer realm="${plain.url}"` }).end(),
      tls,
    );
    expect(await failure(box.get(at(':tls', front.host), { http }))).toMatchObject({ code: 'UNAUTHENTICATED' });
    expect(plain.requests).toEqual([]);
  });

  it("logs in from the options, Docker's config file or its helpers", async () => {
    await push('private', titled('a', 'a'));
    const { host } = await serve(guarded(basic('me', 'se:cret'), forward));
    const get = (options = {}) => box.get(at(':private', host), { oci, ...options });
    const configure = (config) => writeTree(box.home, { '.docker/config.json': JSON.stringify(config) });
    expect((await failure(get())).message).toMatch(/docker login/);
    await get({ oci: { ...oci, auth: { username: 'me', password: 'se:cret' } } });
    await get({ credentials: [{ host, path: 'team', username: 'me', password: 'se:cret' }] });

    putOnPath(
      'docker-credential-full',
      `test "$1 $(cat)" = "get ${host}" && echo '{"Username":"me","Secret":"se:cret"}'`,
    );
    putOnPath('docker-credential-bare', 'echo credentials not found in native keychain; exit 1');
    configure({ credsStore: 'bare', auths: { [`https://${host}/v1/`]: { auth: btoa('me:se:cret') } } });
    await get();
    configure({ credsStore: 'bare', credHelpers: { [host]: 'full' } });
    await get();
    configure({ credsStore: 'missing' });
    expect((await failure(get())).message).toMatch(/docker-credential-missing/);
    configure({ auths: { [host]: { auth: btoa('me:wrong-cret') } } });
    const refused = await failure(get());
    expect(refused.code).toBe('UNAUTHENTICATED');
    expect(inspect(refused, { depth: 9 })).not.toContain('cret');
  });

  it('gets one token for a pull, anonymously even if a helper is missing, or with a login', async () => {
    await push('bearer', titled('a', 'a'), titled('b', 'b'));
    writeTree(box.home, { '.docker/config.json': '{"credsStore":"missing"}' });
    const open = await withTokens();
    await box.get(at(':bearer', open.front.host), { oci, http: { headers: { 'x-key': 'key' } } });
    expect(open.tokens.requests).toMatchObject([{ url: '/token?service=a%2C+b&scope=repository%3Ateam%2Fapp%3Apull' }]);
    expect(open.tokens.requests[0]).not.toHaveProperty('x-key');

    const { front } = await withTokens({ login: basic('me', 'p') });
    const get = (password) =>
      box.get(at(':bearer', front.host), { oci: { ...oci, auth: { username: 'me', password } } });
    await get('p');
    expect((await failure(get('wrong'))).message).toMatch(/refuses the credentials/);
    expect(front.requests.map(({ authorization }) => authorization)).not.toContain(basic('me', 'p'));
    const useless = await withTokens({ uses: 0 });
    await failure(box.get(at(':bearer', useless.front.host), { oci }));
    expect(useless.tokens.requests).toHaveLength(1);
  });

  it('reads a blob in ranges, and goes on with a new token when one expires', async () => {
    const data = noise(12 << 20);
    await push('big', titled('big', data));
    // An open-ended request would bring the whole blob on its own.
    const handler = (request, response) => {
      if (request.headers.range === 'bytes=0-') request.headers.range = 'bytes=0-99999';
      forward(request, response);
    };
    const { front, tokens } = await withTokens({ uses: 4, handler });
    await box.get(at(':big', front.host), { oci, chunkSize: 1 << 20, chunks: 2 });
    expect(sha256(readFileSync(join(box.dest, 'big')))).toBe(sha256(data));
    expect(tokens.requests.length).toBeGreaterThan(2);
    expect(new Set(front.requests.map(({ range }) => range)).size).toBeGreaterThan(10);
  });

  it('sends no token to where a blob is redirected, and answers no challenge from there', async () => {
    await push('moved', titled('a', 'a'));
    const stranger = await serveFiles({});
    let answer = forward;
    const store = await serve((request, response) => answer(request, response));
    const handler = (request, response) =>
      request.url.includes('/blobs/')
        ? response.writeHead(307, { location: store.url + request.url }).end()
        : forward(request, response);
    const { front } = await withTokens({ handler });
    const get = () => box.get(at(':moved', front.host), { oci: { ...oci, auth: { username: 'me', password: 'p' } } });
    await get();
    answer = (_, response) => response.writeHead(401, { 'www-authenticate': `Bearer realm="${stranger.url}"` }).end();
    expect(await failure(get())).toMatchObject({ code: 'UNAUTHENTICATED' });
    expect(store.requests.map(({ authorization }) => authorization)).toEqual([undefined, undefined]);
    expect(stranger.requests).toEqual([]);
  });
});

describe('a faulty registry', () => {
  const { digest } = describeBytes('data');
  const manifest = (layer) => JSON.stringify({ layers: [{ digest, size: 4, ...layer }] });

  it.each([
    ['a page for a manifest', 'CORRUPT', ':v', '<html>'],
    ['a path for a digest', 'CORRUPT', ':v', manifest({ digest: '../../x' })],
    ['a longer blob', 'CORRUPT', ':v', manifest({ size: 3 })],
    ['a shorter blob', 'CORRUPT', ':v', manifest({ size: 5 })],
    ['no tar in a tar layer', 'CORRUPT', ':v', manifest({ mediaType: 'application/x.tar' })],
    ['another manifest than the digest names', 'CHECKSUM_MISMATCH', `@${digest}`, manifest({})],
  ])('fails on %s', async (_name, code, suffix, body) => {
    const { host } = await serveFiles({
      [`v2/a/manifests/${suffix.slice(1)}`]: body,
      [`v2/a/blobs/${digest}`]: 'data',
    });
    const error = await failure(box.get(`oci://${host}/a${suffix}`, { oci }));
    expect(error).toMatchObject({ code, message: expect.not.stringContaining('afs-grab') });
  });
});
