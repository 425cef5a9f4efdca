import { randomUUID } from 'node:crypto';
import { mkdtempSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest';
import { createService } from '../../index.js';
import { startGcsServer } from '../servers/gcs/index.mjs';
import { PROFILES, startLink } from '../servers/link.mjs';
import { afs } from '../support/cli.js';
import { noise, sha256, tempDir } from '../support/files.js';
import { createBucket, s3Options } from '../support/s3.js';
import { hasServer, useServer } from '../support/servers.js';
import { sshOptions, sshUrl } from '../support/ssh.js';

const REMOTE = ['s3', 'gs', 'scp'];
const STORES = ['file', 'mem', ...REMOTE];
const pairsOf = (sources, dests) => sources.flatMap((source) => dests.map((dest) => [source, dest]));
const digestsOf = (files) => Object.fromEntries(Object.entries(files).map(([path, data]) => [path, sha256(data)]));

describe.skipIf(!['s3-ceph', 'sshd', 'nginx'].every(hasServer))('between stores', () => {
  const [ceph, sshd, nginx] = ['s3-ceph', 'sshd', 'nginx'].map(useServer);
  const fs = createService({ retryDelay: 5 });
  const flaky = {};
  let gcs;
  let bucket;

  beforeAll(async () => {
    gcs = await startGcsServer({ token: 'gs-token' });
    gcs.createBucket('matrix');
    bucket = await createBucket(ceph);
    const ports = { s3: ceph.port, gs: gcs.port, scp: sshd.port, http: nginx.port };
    for (const [store, to] of Object.entries(ports)) flaky[store] = await startLink({ ...PROFILES.flaky, to });
  });
  afterAll(async () => {
    await fs.close();
    for (const link of Object.values(flaky)) link.close();
    await gcs.close();
  });

  /** A new directory on a store: its URL and the options that it alone needs, directly or through a link's port. */
  function place(store) {
    const name = randomUUID();
    const local = (port) => `http://127.0.0.1:${port}`;
    const path = {
      file: tempDir,
      scp: () => sshUrl(sshd),
      http: () => mkdtempSync(join(nginx.env.HTTP_ROOT, 'd')).split('/').at(-1),
    }[store]?.();
    return (port) =>
      ({
        file: () => [`${path}/`, {}],
        mem: () => [`mem://${name}/d/`, {}],
        s3: () => [`s3://${bucket}/${name}/`, { s3: { ...s3Options(ceph), endpoint: local(port ?? ceph.port) } }],
        gs: () => [`gs://matrix/${name}/`, { gs: { endpoint: local(port ?? gcs.port), token: 'gs-token' } }],
        scp: () => [path.replace(/:\d+/, `:${port ?? sshd.port}`), { ssh: sshOptions(sshd) }],
        http: () => [
          `${local(port ?? nginx.port)}/auth/${path}/`,
          { http: { auth: { username: 'test', password: 'test-password' } } },
        ],
      })[store]();
  }

  async function fill([url, options], files) {
    for (const [path, data] of Object.entries(files)) await fs.upload(url + path, data, options);
  }

  async function digests([url, options]) {
    const objects = (await fs.exists(url, options)) ? await fs.list(url, { ...options, recursive: true }) : [];
    const files = objects.filter(({ type }) => type === 'file');
    return digestsOf(
      Object.fromEntries(await Promise.all(files.map(async (file) => [file.path, await fs.download(file, options)]))),
    );
  }

  const tree = { empty: '', 'a b/é #1+%20.txt': 'text', 'a b/large.bin': noise(6_000_000) };
  it.each(pairsOf(STORES, STORES))(
    '%s to %s: copies, syncs and moves a tree, staging nothing',
    async (sourceStore, destStore) => {
      const [from, copied, moved] = [sourceStore, destStore, destStore].map((store) => place(store)());
      const sides = { source: from[1], dest: copied[1] };
      await fill(from, tree);
      const staging = tempDir();
      vi.stubEnv('TMPDIR', join(staging, 'missing'));
      try {
        expect(await fs.copy(from[0], copied[0], sides)).toEqual({
          files: 3,
          bytes: 6_000_004,
          skipped: 0,
          deleted: 0,
        });
        expect(await fs.sync(from[0], copied[0], { ...sides, delete: true })).toEqual({
          files: 0,
          bytes: 0,
          skipped: 3,
          deleted: 0,
        });
        expect(await fs.move(from[0], moved[0], sides)).toMatchObject({ files: 3 });
      } finally {
        vi.unstubAllEnvs();
      }
      expect([await digests(from), await digests(copied), await digests(moved)]).toEqual([
        {},
        digestsOf(tree),
        digestsOf(tree),
      ]);
      expect(readdirSync(staging)).toEqual([]);
    },
  );

  it.each(STORES)('http to %s: copies and moves a file', async (destStore) => {
    const [from, to] = [place('http')(), place(destStore)()];
    const [data, sides] = [tree['a b/large.bin'], { source: from[1], dest: to[1] }];
    await fill(from, { file: data });
    await fs.copy(`${from[0]}file`, `${to[0]}copied`, sides);
    await fs.move(`${from[0]}file`, to[0], sides);
    expect([await fs.exists(`${from[0]}file`, from[1]), await digests(to)]).toEqual([
      false,
      digestsOf({ copied: data, file: data }),
    ]);
  });

  it.each(pairsOf([...REMOTE, 'http'], REMOTE))(
    '%s to %s: moves a file over links that reset',
    async (sourceStore, destStore) => {
      const [from, to] = [place(sourceStore), place(destStore)];
      const file = noise(14_000_000);
      await fill(from(), { file });
      const [[source, sourceOptions], [dest, destOptions]] = [from(flaky[sourceStore].port), to(flaky[destStore].port)];
      const retries = [];
      // One connection, so that it is sure to be reset; and another spelling of the host, so that the bytes must stream.
      const ownClient = JSON.parse(JSON.stringify(destOptions).replace('http://127.0.0.1', 'http://localhost'));
      const options = {
        source: { ...sourceOptions, chunks: 1 },
        dest: ownClient,
        onRetry: (event) => retries.push(event),
      };
      await fs.move(`${source}file`, dest.replace('@127.0.0.1', '@localhost'), options);
      expect([await fs.exists(`${from()[0]}file`, from()[1]), await digests(to())]).toEqual([
        false,
        digestsOf({ file }),
      ]);
      expect(retries.length).toBeGreaterThan(0);
    },
  );

  it('sees an edit of the same size that comes in the second of its upload', async () => {
    const [[from], [to, options]] = [place('file')(), place('s3')()];
    await fill([from, {}], { edited: 'old', kept: 'old' });
    await fs.sync(from, to, options);
    for (const { path, modified } of await fs.list(to, options)) {
      await fs.upload(from + path, path === 'edited' ? 'new' : 'old', { modified: new Date(modified.getTime() + 999) });
    }
    expect(await fs.sync(from, to, options)).toMatchObject({ files: 1, skipped: 1 });
    expect(await digests([to, options])).toEqual(digestsOf({ edited: 'new', kept: 'old' }));
  });

  it('compares content by the listings alone where both have the MD5', async () => {
    const [from, to] = [place('s3')(), place('gs')()];
    await fill(from, { same: '1', other: '2' });
    await fill(to, { same: '1', other: '3' });
    const before = gcs.requests.length;
    expect(await fs.sync(from[0], to[0], { source: from[1], dest: to[1], compare: 'content' })).toMatchObject({
      files: 1,
      skipped: 1,
    });
    expect(JSON.stringify(gcs.requests.slice(before))).not.toContain('same');
  });

  it('takes each side from init, and in the command from a config file', async () => {
    const [s3, gs, scp] = REMOTE.map((store) => place(store)());
    const own = createService();
    for (const [url, options] of [s3, gs]) own.init(url, options);
    await fill(s3, { file: 'content' });
    await own.move(s3[0], gs[0]);
    await own.close();
    const config = join(tempDir(), 'afs.json');
    writeFileSync(config, JSON.stringify({ stores: Object.fromEntries([gs, scp]) }));
    expect(await afs(['mv', '--config', config, gs[0], scp[0]])).toMatchObject({ status: 0 });
    expect([await digests(gs), await digests(scp)]).toEqual([{}, digestsOf({ file: 'content' })]);
  });
});
