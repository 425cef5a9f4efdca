import { Volume } from 'memfs';
import { describe, expect, it } from 'vitest';
import { createService } from '../../index.js';
import { MemFileSystem } from '../../managers/mem/mem-file-system.js';

const text = async (fs, url) => String(await fs.download(url));
const paths = async (fs, url) => (await fs.list(url, { recursive: true })).map(({ path }) => path);

function onVolume(files = {}) {
  const volume = Volume.fromJSON(files);
  return { volume, fs: createService({ mem: { volume } }) };
}

describe('volumes', () => {
  it('is private to its service, and outlasts close()', async () => {
    const fs = createService();
    await fs.upload('mem://localhost/a', 'x');
    await fs.close();
    await fs.close('mem://localhost/');
    expect(await text(fs, 'mem://localhost/a')).toBe('x');
    expect(await createService().exists('mem://localhost/a')).toBe(false);
  });

  it('keeps its files in a given volume', async () => {
    const { fs, volume } = onVolume({ '/config.json': '{}' });
    await fs.copy('mem://localhost/config.json', 'mem://localhost/backup/');
    await fs.upload('mem://other/a', 'x');
    expect(volume.toJSON()).toEqual({ '/config.json': '{}', '/backup/config.json': '{}', '/.afs-hosts/other/a': 'x' });
  });

  it('shares attributes and versions with another service on the volume', async () => {
    const { fs, volume } = onVolume();
    const other = createService({ mem: { volume } });
    const written = await fs.upload('mem://localhost/a', '1', { metadata: { k: 'v' } });
    expect(await other.stat('mem://localhost/a')).toEqual(written);
    await other.upload('mem://localhost/a', '2', { ifVersion: written.version, modified: written.modified });
    await expect(fs.download(written)).rejects.toMatchObject({ code: 'SOURCE_CHANGED' });
  });

  it('gives a new version to each write through the volume itself', async () => {
    const { fs, volume } = onVolume();
    const versions = new Set();
    for (let count = 0; count < 20; count++) {
      if (count % 5 === 4) volume.unlinkSync('/a');
      volume.writeFileSync('/a', 'x');
      volume.utimesSync('/a', 1, 1);
      versions.add((await fs.stat('mem://localhost/a')).version);
    }
    expect(versions.size).toBe(20);
  });

  it('moves between volumes under one URL, but not onto itself', async () => {
    const [from, to] = [Volume.fromJSON({ '/a': 'x' }), new Volume()];
    const move = (volume) =>
      createService().move('mem://localhost/a', 'mem://localhost/a', {
        source: { mem: { volume: from } },
        dest: { mem: { volume } },
      });
    await expect(move(from)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
    await move(to);
    expect([from.toJSON(), to.toJSON()]).toEqual([{}, { '/a': 'x' }]);
  });

  it('refuses what is not a volume', async () => {
    const stat = createService().stat('mem://localhost/a', { mem: { volume: {} } });
    await expect(stat).rejects.toThrow(/"mem.volume" must be a memfs Volume/);
  });

  it('shares no buffer or metadata with its callers', async () => {
    const fs = createService();
    const [data, metadata] = [Buffer.from('abc'), { k: 'v' }];
    await fs.upload('mem://localhost/a', data, { metadata });
    data.fill(0);
    metadata.k = 'changed';
    (await fs.download('mem://localhost/a')).fill(0);
    (await fs.stat('mem://localhost/a')).metadata.k = 'changed';
    expect(await text(fs, 'mem://localhost/a')).toBe('abc');
    expect((await fs.stat('mem://localhost/a')).metadata).toEqual({ k: 'v' });
  });

  it('frees what it replaces and deletes', async () => {
    const { fs, volume } = onVolume();
    for (const content of 'abc') await fs.upload('mem://localhost/d/a', content);
    await fs.delete('mem://localhost/d', { recursive: true });
    expect(Object.values(volume._core.inodes)).toEqual([volume._core.root.node]);
  });
});

describe('hosts', () => {
  it('are separate', async () => {
    const fs = createService();
    for (const host of ['localhost', 'a', '..', '.']) await fs.upload(`mem://${host}/on ${host}`, host);
    await fs.copy('mem://localhost/', 'mem://a/copy');
    expect(await paths(fs, 'mem://localhost/')).toEqual(['on localhost']);
    expect(await paths(fs, 'mem://unused/')).toEqual([]);
    await fs.delete('mem://localhost/', { recursive: true });
    expect(await paths(fs, 'mem://a/')).toEqual(['copy', 'copy/on localhost', 'on a']);
    expect(await paths(fs, 'mem://../')).toEqual(['on ..']);
  });

  it.each(['mem://a/../b/x', 'mem://a/d/../../b/x', 'mem://localhost/.afs-hosts/b/x'])(
    'cannot be left by %s',
    async (url) => {
      const fs = createService();
      await fs.upload('mem://b/x', 'kept');
      await expect(fs.download(url)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
      await expect(fs.upload(url, 'new')).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
    },
  );

  it.each(['/x', '../../../x', '/d/../x'])('cannot be left by a link to %s', async (linkTarget) => {
    const fs = createService();
    await fs.upload('mem://localhost/x', 'outside');
    await fs.upload('mem://a/x', 'inside');
    await fs.create('mem://a/d/link', { linkTarget });
    expect(await text(fs, 'mem://a/d/link')).toBe('inside');
  });

  it('move whole', async () => {
    const fs = createService();
    await fs.upload('mem://localhost/d/x', 'x');
    await fs.move('mem://localhost/', 'mem://a/');
    await fs.move('mem://a/', 'mem://b/from a');
    expect(await Promise.all(['localhost', 'a', 'b'].map((host) => paths(fs, `mem://${host}/`)))).toEqual([
      [],
      [],
      ['from a', 'from a/d', 'from a/d/x'],
    ]);
  });
});

describe('where memfs differs from a disk', () => {
  it.each([
    ['/f', '/d', 'EISDIR'],
    ['/d', '/f', 'ENOTDIR'],
    ['/d', '/e', 'ENOTEMPTY'],
    ['/d', '/d/inner', 'EINVAL'],
  ])('refuses to rename %s to %s', async (from, to, code) => {
    const files = { '/f': 'f', '/d/x': 'x', '/e/y': 'y' };
    const volume = Volume.fromJSON(files);
    await expect(new MemFileSystem(volume._core).rename(from, to)).rejects.toMatchObject({ code });
    expect(volume.toJSON()).toEqual(files);
  });

  it('writes through a link to a directory', async () => {
    const { fs, volume } = onVolume({ '/real/a': 'a' });
    volume.symlinkSync('real', '/link');
    await fs.upload('mem://localhost/link/new/b', 'b');
    await fs.move('mem://localhost/link/a', 'mem://localhost/link/c');
    expect(volume.toJSON()).toEqual({ '/real/new/b': 'b', '/real/c': 'a' });
  });

  it('deletes a directory in which the volume renamed over a file', async () => {
    const { fs, volume } = onVolume({ '/d/a': 'a', '/d/b': 'b' });
    volume.renameSync('/d/a', '/d/b');
    await fs.delete('mem://localhost/d', { recursive: true });
    expect(volume.toJSON()).toEqual({});
  });

  it('reports loops, long names and missing rights as the disk does', async () => {
    const { fs, volume } = onVolume({ '/locked/a': 'a' });
    volume.symlinkSync('loop', '/loop');
    volume.chmodSync('/locked', 0o555);
    await expect(fs.download('mem://localhost/loop')).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
    await expect(fs.upload(`mem://localhost/${'n'.repeat(256)}`, '')).rejects.toMatchObject({
      code: 'INVALID_ARGUMENT',
    });
    await expect(fs.upload('mem://localhost/locked/b', '')).rejects.toMatchObject({ code: 'PERMISSION_DENIED' });
    await expect(fs.delete('mem://localhost/locked/a')).rejects.toMatchObject({ code: 'PERMISSION_DENIED' });
  });
});
