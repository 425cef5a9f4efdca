import { describe, expect, it } from 'vitest';
import { createService } from '../../index.js';

const ROOT = 'mem://localhost/d/';
const FILES = ['a.js', 'b.css', 'deep/c.js'];

async function setUp(defaults = {}) {
  const fs = createService();
  for (const path of FILES) await fs.upload(ROOT + path, path, { cacheControl: 'old', tags: { a: 'b' } });
  fs.init(ROOT, defaults);
  const all = async (name) => (await Promise.all(FILES.map((path) => fs.stat(ROOT + path)))).map((file) => file[name]);
  return { fs, all };
}

describe('setAttributes', () => {
  it('applies no default, and needs an attribute', async () => {
    const { fs } = await setUp({ cacheControl: 'default' });
    await fs.setAttributes(`${ROOT}a.js`, { tags: { c: 'd' } });
    const { cacheControl, tags } = await fs.stat(`${ROOT}a.js`);
    expect({ cacheControl, tags }).toEqual({ cacheControl: 'old', tags: { c: 'd' } });
    await expect(fs.setAttributes(`${ROOT}a.js`, {})).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
  });

  it('gives a directory a mode, but no header', async () => {
    const { fs } = await setUp();
    await fs.setAttributes(ROOT, { mode: 0o700 });
    await expect(fs.setAttributes(ROOT, { mode: 0o755, cacheControl: 'a' })).rejects.toThrow('no "cacheControl"');
    expect((await fs.stat(ROOT)).mode).toBe(0o700);
  });
});

describe('a copy onto itself', () => {
  it('sets the attributes of the files that match', async () => {
    const { fs, all } = await setUp();
    const options = { cacheControl: 'new', match: '**/*.js' };
    expect(await fs.copy(ROOT, ROOT, { ...options, dryRun: true })).toMatchObject({ files: 2 });
    expect(await all('cacheControl')).toEqual(['old', 'old', 'old']);
    expect(await fs.copy(ROOT, ROOT, options)).toEqual({ files: 2, bytes: 0, skipped: 0, deleted: 0 });
    expect(await all('cacheControl')).toEqual(['new', 'old', 'new']);
  });

  it.each([
    ['copy', {}],
    ['copy', { cacheControl: 'new', ifVersion: 'other' }],
    ['move', { cacheControl: 'new' }],
  ])('is still refused as a %s with %j', async (method, options) => {
    const { fs, all } = await setUp({ cacheControl: 'default' });
    await expect(fs[method](`${ROOT}a.js`, `${ROOT}a.js`, options)).rejects.toThrow('are the same');
    expect(await all('cacheControl')).toEqual(['old', 'old', 'old']);
  });
});
