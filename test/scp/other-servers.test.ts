import { lstatSync, mkdtempSync, readdirSync, readFileSync, readlinkSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, it } from 'vitest';
import { noise, sha256, tempDir } from '../support/files.js';
import { hasServer, useServer } from '../support/servers.js';
import { sshOptions } from '../support/ssh.js';
import { serviceWith } from './support.js';

const LARGE = noise(13e6);

/** A new directory on the server. `root` is the server's name for SSH_ROOT. */
function placeOn(server, { root = server.env.SSH_ROOT, below = '' } = {}) {
  const { SSH_ROOT, SSH_USER, SSH_HOST, SSH_PORT } = server.env;
  const dir = mkdtempSync(join(SSH_ROOT, below, 'test-'));
  const url = `sftp://${SSH_USER}@${SSH_HOST}:${SSH_PORT}${dir.replace(SSH_ROOT, root)}/`;
  return { dir, url, fs: serviceWith(sshOptions(server), { retries: 0 }) };
}

describe.skipIf(!hasServer('proftpd') || process.getuid() !== 0)('ProFTPD', () => {
  const server = useServer('proftpd');

  it('gets each link in its place, and leaves what it leads to', async () => {
    const { fs, url, dir } = placeOn(server);
    const source = tempDir();
    writeFileSync(join(source, 'a'), 'a');
    symlinkSync('a', join(source, 'link'));
    symlinkSync('..', join(source, 'up'));
    for (let round = 0; round < 2; round++) await fs.copy(pathToFileURL(source), `${url}site`);
    expect(readdirSync(join(dir, 'site'))).toEqual(['a', 'link', 'up']);
    expect(['link', 'up'].map((name) => readlinkSync(join(dir, 'site', name)))).toEqual(['a', '..']);
    expect([readdirSync(dir), readdirSync(server.env.SSH_ROOT).includes('a')]).toEqual([['site'], false]);
  });

  it('moves a link, and moves a file onto one, without touching what it leads to', async () => {
    const { fs, url, dir } = placeOn(server);
    for (const name of ['a', 'b']) writeFileSync(join(dir, name), name);
    symlinkSync('a', join(dir, 'l'));
    await fs.move(`${url}l`, `${url}m`);
    expect([readdirSync(dir), lstatSync(join(dir, 'm')).isSymbolicLink()]).toEqual([['a', 'b', 'm'], true]);
    await fs.move(`${url}b`, `${url}m`);
    expect(readdirSync(dir).map((name) => name + readFileSync(join(dir, name)))).toEqual(['aa', 'mb']);
  });

  it('deletes a link to a directory, and nothing in that', async () => {
    const { fs, url, dir } = placeOn(server);
    await fs.upload(`${url}d/a`, 'kept');
    symlinkSync('d', join(dir, 'l'));
    await fs.delete(`${url}l`, { recursive: true });
    expect(readdirSync(dir, { recursive: true })).toEqual(['d', 'd/a']);
  });

  it('writes nothing through a link that leads nowhere', async () => {
    const { fs, url, dir } = placeOn(server);
    symlinkSync('missing', join(dir, 'l'));
    await expect(fs.upload(`${url}l`, 'new', { ifAbsent: true })).rejects.toMatchObject({ code: 'ALREADY_EXISTS' });
    await fs.upload(`${url}l`, 'new');
    expect([readdirSync(dir), lstatSync(join(dir, 'l')).isFile()]).toEqual([['l'], true]);
  });

  it('takes large files where none may be opened twice', async () => {
    const { fs, url, dir } = placeOn(server, { below: 'once' });
    for (const name of ['a', 'b']) {
      await fs.upload(url + name, LARGE);
      expect(sha256(readFileSync(join(dir, name)))).toBe(sha256(LARGE));
    }
    expect(readdirSync(dir)).toEqual(['a', 'b']);
  });
});

describe.skipIf(!hasServer('rclone-sftp'))('rclone serve sftp', () => {
  const server = useServer('rclone-sftp');

  it('takes a large file', async () => {
    const { fs, url, dir } = placeOn(server, { root: '' });
    await fs.upload(`${url}a`, LARGE);
    expect(sha256(readFileSync(join(dir, 'a')))).toBe(sha256(LARGE));
  });

  it('keeps a file when the link that would replace it cannot be made', async () => {
    const { fs, url, dir } = placeOn(server, { root: '' });
    await fs.upload(`${url}a`, 'kept');
    await expect(fs.create(`${url}a`, { linkTarget: 'b' })).rejects.toThrow();
    expect(readFileSync(join(dir, 'a'), 'utf8')).toBe('kept');
  });
});
