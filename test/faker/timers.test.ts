// A file of its own, so that the faker and the archive packages are loaded while the timers are fake.
import { describe, expect, it, onTestFinished, vi } from 'vitest';

vi.useFakeTimers();
const { fakerWith, textsOf } = await import('./support.js');

describe.each(['useFakeTimers', 'useRealTimers'])('after %s', (timers) => {
  it.each(['a.zip/zip://', 'a.tar.gz/tar://'])('writes, edits and reads %s', async (name) => {
    vi[timers]();
    onTestFinished(() => void vi.useRealTimers());
    const inside = `s3://bucket/${name}`;
    const fs = await fakerWith(inside, { a: 'one', 'd/b': 'two' });
    fs.fail({ operation: 'write', times: 1 });
    await fs.upload(`${inside}c`, 'three');
    expect(await textsOf(fs, inside)).toEqual({ a: 'one', 'd/b': 'two', c: 'three' });
  });
});
