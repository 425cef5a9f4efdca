import { execFileSync } from 'node:child_process';
import { readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { createService } from '../../index.js';
import { findChecksum, generateManifest, manifestFromChecksums, parseChecksums } from '../../src/manifest/index.js';
import { contents, folder, serve } from '../cli/support.js';
import { afs } from '../support/cli.js';
import { noise, sha256 } from '../support/files.js';
import { installed } from '../support/servers.js';

const [A, B] = [sha256('a'), sha256('b')];

describe('generate', () => {
  it('writes a sorted manifest that fetch turns back into the same tree', async () => {
    const files = { z: 'z', 'a b#1%.txt': 'a', 'file:/${HOME}': 'b', 'sub/empty': '' };
    const [site, dir, cwd] = [await serve(files), folder(files), folder()];
    symlinkSync('z', join(dir, 'link'));
    const { stdout, stderr } = await afs(['generate', dir, '--base-url', site.url]);
    expect(stdout.match(/(?<=dest: ).*/g)).toEqual(['./file:/$${HOME}', 'a b#1%.txt', 'sub/empty', 'z']);
    expect(stderr).toMatch(/link: left out/);
    expect((await afs(['fetch', '-'], { cwd, input: stdout })).status).toBe(0);
    expect(contents(cwd)).toEqual(files);
  });

  it('leaves its own output out, and gives a manifest that can be checked with no URLs', async () => {
    const cwd = folder({ a: 'a', b: 'b', 'm.yaml': 'an older one' });
    await afs(['generate', '.', '-o', 'm.yaml'], { cwd });
    expect(contents(cwd)['m.yaml']).toBe(
      `files:\n- url: ""\n  dest: a\n  sha256: ${A}\n- url: ""\n  dest: b\n  sha256: ${B}\n`,
    );
    expect((await afs(['fetch', '--check', 'm.yaml'], { cwd })).status).toBe(0);
    const failed = await afs(['fetch', '--check', 'm.yaml'], { cwd: folder({ b: 'changed' }, cwd) });
    expect(failed).toMatchObject({ status: 1, stderr: expect.stringContaining('1 verified, 1 failed') });
  });

  it('does not replace a manifest by one that lacks a file', async () => {
    const cwd = folder({ 'm.yaml': 'the old one' });
    const data = noise(1000);
    await createService().upload(`${cwd}/x.zip/zip://localhost/a`, data);
    const zip = readFileSync(join(cwd, 'x.zip'));
    zip[zip.indexOf(data.subarray(0, 16))] ^= 1;
    folder({ 'x.zip': zip }, cwd);
    const generate = (output) => afs(['generate', 'x.zip/zip://localhost/', '-o', output], { cwd });
    expect(await generate('m.yaml')).toMatchObject({ status: 1, stderr: expect.stringContaining('left as it was') });
    expect(await generate('new.yaml')).toMatchObject({ status: 1 });
    expect(contents(cwd)).toMatchObject({ 'm.yaml': 'the old one', 'new.yaml': 'files: []\n' });
  });

  it.each([
    ['generate', 'SUMS'],
    ['generate', '--checksums', 'link'],
    ['generate', 'SUMS/tar://localhost/'],
    ['embed', './SUMS'],
  ])('does not write over the file that it reads: %s %s', async (...args) => {
    const files = { SUMS: `${A}  a` };
    const cwd = folder(files);
    symlinkSync('SUMS', join(cwd, 'link'));
    const { status, stderr } = await afs([...args, '-o', 'SUMS'], { cwd });
    expect([status, stderr, contents(cwd)]).toEqual([2, expect.stringContaining('would replace the file'), files]);
  });

  it('reads the inside of an archive', async () => {
    const cwd = folder({ 'in/b': 'b', 'in/a': 'a' });
    execFileSync('tar', ['-czf', 'x.tgz', 'in/b', 'in/a'], { cwd });
    expect((await generateManifest(createService(), `${cwd}/x.tgz/tar://localhost/in`)).files).toEqual([
      { name: 'a', url: '', sha256: A },
      { name: 'b', url: '', sha256: B },
    ]);
  });
});

describe('checksum files', () => {
  it.skipIf(!installed('sha256sum'))('reads what sha256sum prints, in each of its forms', () => {
    const names = [' two  spaces', '*star', 'back\\slash', 'line\nbreak', 'a (1) = b'];
    const cwd = folder(Object.fromEntries(names.map((name) => [name, 'a'])));
    for (const form of ['--text', '--binary', '--tag']) {
      const printed = execFileSync('sha256sum', [form, '--', ...names], { cwd });
      expect(parseChecksums(printed)).toEqual(names.map((name) => ({ name, algorithm: 'sha256', digest: A })));
    }
  });

  it.each([
    ['one space, and no final newline', `${A} my file`],
    ['comments, CRLF and upper case', `\ufeff# release\r\n\r\n${A.toUpperCase()} *./my file\r\n`],
    ["OpenSSL's form", `SHA2-256(my file)= ${A}\n`],
    ['UTF-16', Buffer.from(`\ufeff${A}  my file\r\n`, 'utf16le')],
    ['trailing spaces', `${A}  my file \t\n`],
    ['a digest alone', `${A}\n`],
    ['a weaker digest first', `MD5 (my file) = ${'0'.repeat(32)}\nSHA256 (my file) = ${A}`],
    [
      'a signed wrapper',
      `${B}  my file\n-----BEGIN PGP SIGNED MESSAGE-----\nHash: SHA256\n\n- ${A}  my file\n-----BEGIN PGP SIGNATURE-----\n\nabcd\n-----END PGP SIGNATURE-----\n`,
    ],
  ])('finds the entry with %s', (_how, content) => {
    expect(findChecksum(parseChecksums(content), 'my file')).toBe(`sha256:${A}`);
  });

  it('fails on a missing entry, an ambiguous one, and a line that is neither form', () => {
    const checksums = parseChecksums(`${A}  x/tool\n${B}  y/tool`);
    expect(findChecksum(checksums, 'y/tool')).toBe(`sha256:${B}`);
    expect(() => findChecksum(checksums, 'other')).toThrow('no entry for "other"');
    expect(() => findChecksum(checksums, 'tool')).toThrow('different digests');
    expect(() => parseChecksums(`${A}  a\n${B.slice(1)}  b`, 'SUMS')).toThrow('SUMS: line 2 is neither');
  });

  it('become a manifest of the files beside them, without the secrets of their URL', async () => {
    const site = await serve({ 'v1/SUMS': `${B}  b c\n${A}  a\n` });
    const url = `${site.url.replace('//', '//token@')}v1/SUMS?key=1`;
    expect((await manifestFromChecksums(createService(), url)).files).toEqual([
      { name: 'a', url: `${site.url}v1/a`, sha256: A },
      { name: 'b c', url: `${site.url}v1/b%20c`, sha256: B },
    ]);
  });

  it.each([
    [`${A}  ../up`, 'cannot be the path of a file inside a directory'],
    [`${A}  /etc/motd`, 'cannot be the path of a file inside a directory'],
    [`${A}  a\n${'0'.repeat(32)}  b`, '"b" has a digest in md5'],
  ])('are refused as a manifest: %j', async (content, message) => {
    await expect(manifestFromChecksums(createService(), { name: 'SUMS', content })).rejects.toThrow(message);
  });
});
