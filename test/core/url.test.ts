import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { parseUrl, StorageError } from '../../index.js';

const partsOf = ({ scheme, authority, path, query, container }) => [
  scheme,
  authority,
  path + query,
  ...(container ? [partsOf(container)] : []),
];

describe('URL forms', () => {
  it.each([
    ['/tmp/a%20b #1', ['file', '', 'tmp/a%20b #1']],
    ['./a/', ['file', '', `${resolve('a').slice(1)}/`]],
    ['.', ['file', '', `${resolve('.').slice(1)}/`]],
    ['notes:2026.txt', ['file', '', resolve('notes:2026.txt').slice(1)]],
    ['file:///tmp/a%20b', ['file', '', 'tmp/a b']],
    ['file:/tmp/a', ['file', '', 'tmp/a']],
    ['file://localhost/tmp/a', ['file', '', 'tmp/a']],
    [pathToFileURL('/tmp/100% #1'), ['file', '', 'tmp/100% #1']],
    ['s3://b', ['s3', 'b', '']],
    ['S3://b//a//b?c#d%20', ['s3', 'b', '/a//b?c#d%20']],
    ['gs://b/x:y@z/../k=v', ['gs', 'b', 'x:y@z/../k=v']],
    [new URL('s3://b/a b'), ['s3', 'b', 'a b']],
    ['scp://me@host:22/~/a b', ['scp', 'me@host:22', '~/a b']],
    ["https://h/a b?sig=%2f'x+y#top", ['https', 'h', "a%20b?sig=%2f'x+y"]],
    ['s3://b/app.war/zip://localhost/WEB-INF/web.xml', ['zip', '', 'WEB-INF/web.xml', ['s3', 'b', 'app.war']]],
    ['/a.zip/zip:///x', ['zip', '', 'x', ['file', '', 'a.zip']]],
    ['/a.zip/zip://localhost', ['zip', '', '', ['file', '', 'a.zip']]],
    ['/a.zip/zip://localhost.txt', ['zip', '', 'localhost.txt', ['file', '', 'a.zip']]],
    ['gs:b/a.zip/zip://localhost/d', ['zip', '', 'd', ['gs', 'b', 'a.zip']]],
    ['https://h/a.tgz?v=1/tar:///b.zip/zip:///c', ['zip', '', 'c', ['tar', '', 'b.zip', ['https', 'h', 'a.tgz?v=1']]]],
  ])('%s', (url, parts) => expect(partsOf(parseUrl(url))).toEqual(parts));

  it.each([
    '',
    's3:///key',
    's3:/bucket/key',
    'box:/backup',
    'box:',
    's3:bucket/key',
    ' s3://bucket/key',
    'http://',
    'http://h:port/',
    'file://other/a',
    'file:///a#b',
    '/a\0b',
    's3://b/\ud800',
    42,
    undefined,
  ])('refuses %j', (url) => expect(() => parseUrl(url)).toThrow(expect.objectContaining({ code: 'INVALID_ARGUMENT' })));

  it('gives every child a URL that names it again', () => {
    const segment = fc.string({
      unit: fc.oneof(fc.constantFrom(...'%#?&+ :@\\=\n'), fc.string({ unit: 'grapheme', maxLength: 1 })),
      minLength: 1,
    });
    const name = segment.filter((text) => !/^\.{0,2}$|[/\0]/.test(text));
    const root = fc.constantFrom(
      '/tmp',
      's3://b',
      'mem://h/d/',
      'scp://u@h/d',
      'https://h/d?q=1',
      '/a.zip/zip://localhost/',
    );
    const property = fc.property(root, fc.array(name, { minLength: 1, maxLength: 3 }), (base, names) => {
      const child = parseUrl(base).child(names.join('/'));
      expect(partsOf(parseUrl(child.href))).toEqual(partsOf(child));
      expect(child.name).toBe(names.at(-1));
    });
    fc.assert(property, { seed: 1, numRuns: 1000 });
  });
});

describe('secrets', () => {
  it.each([
    ['https://me:hunter2@h/a?X-Sig=hunter2&hunter2', 'https://***@h/a?X-Sig=***&***'],
    ['https://h/a?filter={"a":1}&sig=hunter2', 'https://h/a?filter=***&sig=***'],
    ['https://hunter2@h/a', 'https://***@h/a'],
    ['scp://me:hunter2@h/a', 'scp://me:***@h/a'],
    ['scp://me:hunter 2@h/a', 'scp://me:***@h/a'],
    ['scp://me:hunter/2@h/a@b', 'scp://me:***@h/a@b'],
    ['scp://me:hunter@2@h/a', 'scp://me:***@h/a'],
    ['scp://h:22/a@b', 'scp://h:22/a@b'],
    ['https://h/a.zip?k=hunter2/zip://localhost/x', 'https://h/a.zip?k=***/zip://localhost/x'],
    ['s3://b/x:y@z?a=b', 's3://b/x:y@z?a=b'],
  ])('%s is shown as %s', (url, shown) => {
    expect(String(parseUrl(url))).toBe(shown);
    const error = new StorageError('UNKNOWN', `no reply from ${url}`, { url });
    expect(error.message).toBe(`${shown}: no reply from ${shown}`);
    expect(error.stack).not.toContain('hunter');
  });
});
