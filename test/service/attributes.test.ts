import { expect, it } from 'vitest';
import { createFaker } from '../../faker/index.js';

const FOR_A_BUCKET = { cacheControl: 'no-cache', metadata: { a: 'b' } };

it('drops what a store cannot keep only when asked to, and keeps the rest', async () => {
  const fs = createFaker();
  await expect(fs.upload('/d/a', 'x', FOR_A_BUCKET)).rejects.toMatchObject({ code: 'UNSUPPORTED' });
  fs.init('/d', { dropUnsupported: true });
  await fs.upload('/d/a', 'x', { ...FOR_A_BUCKET, mode: 0o600 });
  await fs.copy('/d/a', '/d/b', FOR_A_BUCKET);
  await fs.setAttributes('/d/b', FOR_A_BUCKET);
  expect((await fs.list('/d')).map(({ mode, cacheControl }) => [mode, cacheControl])).toEqual([
    [0o600, undefined],
    [0o600, undefined],
  ]);
  await expect(fs.setAttributes('/d/none', FOR_A_BUCKET)).rejects.toMatchObject({ code: 'NOT_FOUND' });
  await fs.upload('s3://b/a', 'x', { ...FOR_A_BUCKET, mode: 0o600, dropUnsupported: true });
  expect(await fs.stat('s3://b/a')).toMatchObject(FOR_A_BUCKET);
});

it('never drops a condition', async () => {
  const fs = createFaker({ dropUnsupported: true });
  await expect(fs.upload('https://h/a', 'x', { ifVersion: '1' })).rejects.toMatchObject({ code: 'UNSUPPORTED' });
});

it("takes a Blob's type where the name and the options give none", async () => {
  const fs = createFaker();
  const typeOf = async (url, type, options?) => (await fs.upload(url, new Blob(['x'], { type }), options)).contentType;
  expect(await typeOf('s3://b/a', 'image/png')).toBe('image/png');
  expect(await typeOf('s3://b/a.txt', 'image/png')).toBe('text/plain');
  expect(await typeOf('s3://b/a', 'image/png', { contentType: 'a/b' })).toBe('a/b');
  expect(await typeOf('s3://b/a', '')).toBe('application/octet-stream');
  expect(await typeOf('/a', 'image/png')).toBeUndefined();
});
