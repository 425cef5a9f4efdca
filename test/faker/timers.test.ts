// A file of its own, so that the archive packages are first used while the timers are fake.
import { expect, it, onTestFinished, vi } from 'vitest';
import { fakerWith, textsOf } from './support.js';

it.each(['a.zip/zip://', 'a.tar.gz/tar://'])('writes, edits and reads %s under fake timers', async (name) => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const inside = `s3://bucket/${name}`;
  const fs = await fakerWith(inside, { a: 'one', 'd/b': 'two' });
  await fs.upload(`${inside}c`, 'three');
  expect(await textsOf(fs, inside)).toEqual({ a: 'one', 'd/b': 'two', c: 'three' });
});
