import { PassThrough } from 'node:stream';
import { finished } from 'node:stream/promises';
import { describe, expect, it } from 'vitest';
import { createService } from '../../index.js';
import { chunked, never, testBucket } from '../support/bucket.js';

const FILE = { type: 'file', size: 3 };
const reply = (changes) => ({ entry: FILE, body: chunked(Buffer.from('abc')), offset: 0, ranged: false, ...changes });
const mistake = (text) => ({ code: 'INVALID_ARGUMENT', message: expect.stringContaining(text) });

function serviceWith(changes) {
  const fs = createService();
  const manager = { capabilities: { directories: 'real' }, stat: async () => FILE, read: async () => reply() };
  fs.register('own', () => ({ ...manager, ...changes }));
  return fs;
}

describe('a mistake in a custom manager is named', () => {
  it.each([
    ['capabilities.directories', { capabilities: {} }],
    ['capabilities.parts', { startUpload() {} }],
    ['"read"', { read: undefined }],
    ['"offset"', { read: async () => reply({ offset: undefined }) }],
    ['"ranged"', { read: async () => reply({ ranged: undefined }) }],
    ['"body"', { read: async () => reply({ body: Buffer.from('abc') }) }],
    ['not bytes', { read: async () => reply({ body: new PassThrough({ encoding: 'utf8' }).end('abc') }) }],
    ['"size"', { read: async () => reply({ entry: { type: 'file', size: '3' } }) }],
    ['"modified"', { read: async () => reply({ entry: { type: 'file', modified: 1 } }) }],
  ])('in %s', async (text, changes) => {
    await expect(serviceWith(changes).download('own://h/a')).rejects.toMatchObject(mistake(text));
  });

  it.each(['', '.', '..', 'd/', '/d', 'd/e', undefined])('in the listed path %j', async (path) => {
    const stat = async () => ({ type: 'directory' });
    const fs = serviceWith({ stat, list: async () => ({ entries: [{ type: 'directory', path }] }) });
    await expect(fs.list('own://h/d', { recursive: true })).rejects.toMatchObject(mistake('"path"'));
  });

  it('in a result that is missing', async () => {
    const nothing = async () => {};
    await expect(serviceWith({ stat: nothing }).exists('own://h/a')).rejects.toMatchObject(mistake('stat'));
    await expect(serviceWith({ delete: nothing }).delete('own://h/a')).rejects.toMatchObject(mistake('delete'));
    await expect(serviceWith({ write: nothing }).upload('own://h/a', 'x')).rejects.toMatchObject(mistake('write'));
  });

  it('in a cursor that is null', async () => {
    const { fs, hooks } = testBucket();
    hooks.list = () => ({ entries: [], cursor: null });
    await expect(fs.list('test://b/')).rejects.toMatchObject(mistake('"cursor"'));
  });
});

describe('a custom manager', () => {
  it('may be a class with private fields', async () => {
    class Own {
      capabilities = { directories: 'none' };
      #entry = FILE;
      stat = () => this.#entry;
      read() {
        return reply({ entry: this.#entry });
      }
    }
    const fs = createService();
    fs.register('own', () => new Own());
    expect(String(await fs.download('own://h/a'))).toBe('abc');
  });

  it('that takes no parts lets a stalled write be aborted', async () => {
    const fs = serviceWith({ write: async () => FILE });
    const upload = fs.upload('own://h/a', new PassThrough(), { signal: AbortSignal.timeout(10) });
    await expect(upload).rejects.toMatchObject({ code: 'ABORTED' });
    await expect(finished(fs.writer('own://h/a').destroy())).rejects.toThrow('Premature close');
  });

  it('whose factory stalls lets the call be aborted', async () => {
    const fs = createService();
    fs.register('own', never);
    await expect(fs.stat('own://h/a', { signal: AbortSignal.timeout(10) })).rejects.toMatchObject({ code: 'ABORTED' });
  });
});
