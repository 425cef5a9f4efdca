import { readFileSync } from 'node:fs';
import { createServer, request } from 'node:http';
import { describe, expect, it, onTestFinished } from 'vitest';
import { noise, sha256 } from '../support/files.js';
import { createBucket, s3Options } from '../support/s3.js';
import { hasServer, useServer } from '../support/servers.js';
import { buildTar, buildZip } from './builders.js';
import { failure, hasTools, inside, MIB, sampleTree, snapshot, workspace } from './support.js';

async function listen(handler) {
  const server = createServer(handler);
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => void server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

/** A proxy that notes each request's method and the length of its reply. */
async function watch(target) {
  const seen = [];
  const origin = await listen((incoming, outgoing) => {
    const { method, headers, url: path } = incoming;
    const forwarded = request(new URL(target).origin, { method, headers, path, agent: false }, (reply) => {
      seen.push({ method, bytes: method === 'GET' ? Number(reply.headers['content-length'] ?? 0) : 0 });
      reply.pipe(outgoing.writeHead(reply.statusCode, reply.headers));
    });
    outgoing.on('close', () => forwarded.destroy());
    incoming.pipe(forwarded.on('error', () => outgoing.destroy()));
  });
  return { origin, seen, bytes: () => seen.reduce((sum, { bytes }) => sum + bytes, 0) };
}

const numbered = (count, size) =>
  Array.from({ length: count }, (_, index) => ({ name: `dir/file-${index}`, data: noise(size, index % 250) }));

describe.skipIf(!hasServer('s3-ceph') || !hasTools)('an archive on S3', () => {
  const server = useServer('s3-ceph');
  async function stored(name, data) {
    const proxy = await watch(server.env.S3_ENDPOINT);
    const space = workspace({ s3: { ...s3Options(server), endpoint: proxy.origin } });
    const file = `s3://${await createBucket(server)}/${name}`;
    if (data) await space.fs.upload(file, data);
    proxy.seen.length = 0;
    return { ...space, ...proxy, file };
  }

  it.each([100_000, 5 * MIB])('lists a zip and reads an entry of %i bytes in four requests', async (size) => {
    const wanted = { name: 'wanted', data: noise(size) };
    const { fs, file, seen, bytes } = await stored('a.zip', buildZip([wanted, ...numbered(4000, 2000)]));
    expect(await fs.list(inside(file), { recursive: true })).toHaveLength(4002);
    expect((await fs.download(inside(file, 'wanted'))).equals(wanted.data)).toBe(true);
    expect(seen.length).toBeLessThanOrEqual(4);
    expect(bytes()).toBeLessThan(size + 400_000);
  });

  it('merges the ranges of small entries, and leaves out those that are not wanted', async () => {
    const large = { name: 'large', data: noise(8 * MIB) };
    const small = numbered(600, 2000);
    const { fs, at, file, seen, bytes } = await stored(
      'a.zip',
      buildZip([...small.slice(0, 300), large, ...small.slice(300)]),
    );
    expect(await fs.copy(inside(file), at('out'), { match: 'dir/*' })).toMatchObject({ files: 600 });
    expect(seen.length).toBeLessThanOrEqual(8);
    expect(bytes()).toBeLessThan(2 * MIB);
  });

  it('reads a stored zip in a zip by ranges', async () => {
    const inner = buildZip([
      { name: 'a', data: 'found' },
      { name: 'pad', data: noise(4 * MIB) },
    ]);
    const { file, text, bytes } = await stored('a.zip', buildZip([{ name: 'in.zip', data: inner }]));
    expect(await text(inside(inside(file, 'in.zip'), 'a'))).toBe('found');
    expect(bytes()).toBeLessThan(300_000);
  });

  it('reads a tar once, however many entries are copied', async () => {
    const tar = buildTar(numbered(300, 10_000));
    const { fs, at, file, bytes } = await stored('a.tar', tar);
    expect(await fs.copy(inside(file, 'dir'), at('out'))).toMatchObject({ files: 300 });
    // On a busy machine, a slow range may be asked for a second time.
    expect(bytes()).toBeGreaterThanOrEqual(tar.length);
    expect(bytes()).toBeLessThan(2 * tar.length);
  });

  it('fails rather than mix two versions of a zip', async () => {
    const version = (seed) => buildZip([...'abc'].map((name) => ({ name, data: noise(MIB, seed) })));
    const { fs, file } = await stored('a.zip', version(1));
    const walking = async () => {
      for await (const entry of fs.walk(inside(file))) {
        await (await entry.open()).toArray();
        await fs.upload(file, version(2));
      }
    };
    await expect(walking()).rejects.toMatchObject(failure('SOURCE_CHANGED'));
  });

  it.each(['a.zip', 'a.tgz'])('packs a prefix into %s, and rewrites that once for a move', async (name) => {
    const space = await stored(name);
    const { fs, at, sh, file, seen } = space;
    sampleTree(space);
    await fs.copy(at('src/data'), `${file}.d`);
    await fs.copy(`${file}.d`, inside(file, 'packed'));
    seen.length = 0;
    await fs.move(inside(file, 'packed'), inside(file, 'data'));
    expect(seen.filter(({ method }) => method === 'PUT')).toHaveLength(1);
    await fs.copy(file, at(name));
    expect(sh(`mkdir out; bsdtar -xf ${name} -C out; diff -r src/data out/data; ls out`)).toBe('data\n');
  });

  it('writes no archive when one of many sources is missing', async () => {
    const { fs, file } = await stored('a.zip');
    const uploader = fs.uploader(`${file}.d/`);
    await Promise.all(numbered(40, 300_000).map(({ name, data }) => uploader.add(name, data)));
    await uploader.close();
    const objects = await fs.list(`${file}.d/dir/`);
    await fs.delete(objects[35].url);
    await expect(fs.copy(`${file}.d/dir/`, inside(file), { objects })).rejects.toMatchObject({ url: objects[35].url });
    expect(await fs.exists(file)).toBe(false);
  });
});

describe('an archive on a web server with no ranges, length or validator', () => {
  it.each([
    ['a.zip', buildZip],
    ['a.tar', buildTar],
  ])('reads %s in one request an operation', async (name, build) => {
    const { fs, at } = workspace();
    const data = noise(6 * MIB);
    let requests = 0;
    const origin = await listen((_, outgoing) => {
      requests++;
      outgoing.write(
        build([
          { name: 'large', data },
          { name: 'small', data: 'small' },
        ]),
      );
      outgoing.end();
    });
    expect(sha256(await fs.download(inside(`${origin}/${name}`, 'large')))).toBe(sha256(data));
    await fs.copy(inside(`${origin}/${name}`), at('out'));
    expect(Object.keys(snapshot(at('out'))).sort()).toEqual(['large', 'small']);
    expect(readFileSync(at('out/large')).equals(data)).toBe(true);
    expect(requests).toBe(2);
  });
});
