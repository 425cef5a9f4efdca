import { execFileSync } from 'node:child_process';
import {
  chmodSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { stagingName } from '../../src/core/staging-name.js';
import { startLink } from '../servers/link.mjs';
import { noise, sha256, tempDir } from '../support/files.js';
import { hasServer, useServer } from '../support/servers.js';
import { sshOptions, sshPath, sshUrl } from '../support/ssh.js';
import { failureOf, serviceWith } from './support.js';

const MIB = 2 ** 20;
const HOSTILE_NAMES = [
  'a b',
  "it's",
  '"quoted"',
  '$(touch injected)',
  '`touch injected`',
  "'; touch injected; '",
  '-rf',
  '--',
  'two\nlines',
  'ends\n',
  'back\\slash\\n\\c\\0101',
  '*',
  '{a,b}',
  '~',
  '%s%n',
  '!!',
  'é \t☃',
];

describe.skipIf(!hasServer('sshd'))('OpenSSH', () => {
  const server = useServer('sshd');

  describe.each([
    ['with SFTP', false],
    ['without SFTP', true],
  ])('%s', (_name, scpOnly) => {
    function setUp(ssh = {}) {
      const url = sshUrl(server, { scpOnly });
      return { fs: serviceWith({ ...sshOptions(server), ...ssh }), url, dir: sshPath(url) };
    }

    async function behindLink(shape = {}) {
      const to = Number(scpOnly ? server.env.SSH_SCP_ONLY_PORT : server.env.SSH_PORT);
      const link = await startLink({ to, rttMs: 2, connectionRate: 50e6, totalRate: 400e6, ...shape });
      onTestFinished(link.close);
      const url = sshUrl(server, { port: link.port });
      return { link, url, dir: sshPath(url) };
    }

    it.skipIf(!existsSync('/proc/version'))('never passes a file without a size off as empty', async () => {
      const { fs, url, dir } = setUp();
      const source = url.replace(dir, '/proc/version');
      const local = tempDir();
      for (const read of [() => fs.download(source), () => fs.copy(source, local), () => fs.copy(source, url)]) {
        expect(await failureOf(read())).toMatchObject({ code: 'UNSUPPORTED' });
      }
      expect([readdirSync(local), readdirSync(dir)]).toEqual([[], []]);
      writeFileSync(join(dir, 'empty'), '');
      await fs.copy(`${url}empty`, `${url}copy`);
      expect(await fs.download(`${url}copy`)).toHaveLength(0);
    });

    it('keeps a hostile name a name, in every operation', async () => {
      const { fs, url, dir } = setUp();
      const exercise = async (name) => {
        const folder = `${url}${name}/`;
        await fs.upload(folder + name, `content of ${name}`);
        expect(readFileSync(join(dir, name, name), 'utf8')).toBe(`content of ${name}`);
        expect(String(await fs.download(folder + name))).toBe(`content of ${name}`);
        expect(String(await fs.download(folder + name, { start: 11 }))).toBe(name);
        await fs.create(`${folder}link`, { linkTarget: name });
        await fs.copy(folder + name, `${folder}${name}2`);
        await fs.move(`${folder}${name}2`, `${folder}${name}3`);
        const listed = await fs.list(folder);
        expect(listed.map((each) => each.name).sort()).toEqual([name, `${name}3`, 'link'].sort());
        expect(listed.find((each) => each.name === 'link').linkTarget).toBe(name);
        await fs.delete(folder, { recursive: true });
      };
      await Promise.all(HOSTILE_NAMES.map(exercise));
      expect(readdirSync(dir)).toEqual([]);
      expect(existsSync(join(server.env.SSH_ROOT, 'injected'))).toBe(false);
    });

    it('refuses a NUL in a path', async () => {
      const { fs, url, dir } = setUp();
      await expect(fs.upload(`${url}a\0b`, 'x')).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
      expect(readdirSync(dir)).toEqual([]);
    });

    it('takes ~ for the home directory, under every scheme', async () => {
      const { fs, url, dir } = setUp();
      const inHome = url.replace(server.env.SSH_ROOT, '/~');
      await fs.upload(`${inHome.replace('scp', 'sftp')}a`, 'at home');
      expect(readFileSync(join(dir, 'a'), 'utf8')).toBe('at home');
      expect(String(await fs.download(`${inHome.replace('scp', 'ssh')}a`))).toBe('at home');
    });

    it('knows a file under another host name, the home directory or a link', async () => {
      const { fs, url, dir } = setUp();
      writeFileSync(join(dir, 'a'), 'only copy');
      symlinkSync('.', join(dir, 'here'));
      const aliases = [url.replace('127.0.0.1', 'localhost'), url.replace(server.env.SSH_ROOT, '/~'), `${url}here/`];
      for (const alias of aliases) {
        await expect(fs.move(`${url}a`, `${alias}a`)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
      }
      expect(readFileSync(join(dir, 'a'), 'utf8')).toBe('only copy');
    });

    it.each([10, 5 * MIB])('keeps the mode of a file that %i bytes replace', async (size) => {
      const { fs, url, dir } = setUp();
      for (const mode of [0o700, 0o444, 0o666]) {
        const path = join(dir, String(mode));
        writeFileSync(path, 'old');
        chmodSync(path, mode);
        await fs.upload(url + mode, noise(size));
        expect(statSync(path)).toMatchObject({ size, mode: 0o100000 | mode });
      }
    });

    it('keeps a private file private while it is staged', async () => {
      const { fs, url, dir } = setUp();
      const writer = fs.writer(`${url}secret`, { mode: 0o600 });
      writer.write(noise(3 * MIB));
      await expect.poll(() => readdirSync(dir), { timeout: 20_000 }).toHaveLength(1);
      expect(statSync(join(dir, readdirSync(dir)[0])).mode & 0o777).toBe(0o600);
      writer.destroy();
      await expect.poll(() => readdirSync(dir), { timeout: 20_000 }).toEqual([]);
    });

    it('does not publish a file with holes when the staged one is removed meanwhile', async () => {
      const { fs, url, dir } = setUp();
      async function* data() {
        yield noise(3 * MIB);
        const sizes = () => readdirSync(dir).map((name) => statSync(join(dir, name)).size);
        await expect.poll(sizes, { timeout: 20_000 }).toEqual([2 * MIB]);
        rmSync(join(dir, readdirSync(dir)[0]));
        yield noise(3 * MIB);
      }
      expect((await failureOf(fs.upload(`${url}a`, data()))).message).toContain('was removed');
      expect(readdirSync(dir)).toEqual([]);
    });

    it('discards what a killed run staged for a file, and nothing else', async () => {
      const { fs, url, dir } = setUp();
      const source = tempDir();
      const other = stagingName('b');
      writeFileSync(join(source, 'a'), 'new');
      for (const name of [stagingName('a'), other]) writeFileSync(join(dir, name), 'half');
      await fs.copy(source, url, { objects: await fs.list(source), discardStaged: true });
      expect(readdirSync(dir).sort()).toEqual([other, 'a']);
    });

    it('fails a read when the file grows under it', async () => {
      const { fs, url, dir } = setUp();
      writeFileSync(join(dir, 'a'), noise(24 * MIB));
      const read = async () => {
        for await (const _chunk of await fs.openURL(`${url}a`, { chunks: 1, readAhead: MIB })) {
          writeFileSync(join(dir, 'a'), 'more', { flag: 'a' });
        }
      };
      await expect(read()).rejects.toMatchObject({ code: 'SOURCE_CHANGED' });
    });

    it('refuses to read a pipe, rather than wait on it', async () => {
      const { fs, url, dir } = setUp();
      execFileSync('mkfifo', [join(dir, 'pipe')]);
      await expect(fs.download(`${url}pipe`)).rejects.toMatchObject({ code: 'UNSUPPORTED' });
    });

    it('lists a large directory whole', async () => {
      const { fs, url, dir } = setUp();
      const names = Array.from({ length: 2500 }, (_, index) => `file-${index}`).sort();
      for (const name of names) writeFileSync(join(dir, name), '');
      expect((await fs.list(url)).map(({ name }) => name)).toEqual(names);
    });

    it('does not lose a file whose name is not UTF-8 in a move', async () => {
      const { fs, url, dir } = setUp();
      const path = Buffer.concat([Buffer.from(`${dir}latin-`), Buffer.from([0xe9])]);
      writeFileSync(path, 'only copy');
      await fs.move(url, tempDir()).catch(() => {});
      expect(readFileSync(path, 'utf8')).toBe('only copy');
    });

    it('spreads a large file over connections, up to the limit', async () => {
      const { fs } = setUp({ connections: 3 });
      const { link, url, dir } = await behindLink();
      const data = noise(12 * MIB + 1);
      await fs.upload(`${url}a`, data);
      expect(sha256(readFileSync(join(dir, 'a')))).toBe(sha256(data));
      expect(link.stats.connections).toBe(3);
      expect(sha256(await fs.download(`${url}a`))).toBe(sha256(data));
    });

    it('sends many small files over a few connections, within the limit on sessions', async () => {
      const { fs } = setUp();
      const { link, url, dir } = await behindLink();
      const names = Array.from({ length: 24 }, (_, index) => String(index));
      await Promise.all(names.map((name) => fs.upload(`${url}deep/er/${name}`, name, { retries: 0 })));
      expect(names.map((name) => readFileSync(join(dir, 'deep/er', name), 'utf8'))).toEqual(names);
      expect(link.stats.connections).toBeLessThanOrEqual(2);
    });

    it('copies and moves on the server, without fetching the bytes', async () => {
      const { fs } = setUp();
      const { link, url, dir } = await behindLink();
      const data = noise(5 * MIB);
      mkdirSync(join(dir, 'from'));
      writeFileSync(join(dir, 'from/a'), data);
      await fs.copy(`${url}from`, `${url}copied`);
      await fs.move(`${url}copied`, `${url}new/moved`);
      expect(sha256(readFileSync(join(dir, 'new/moved/a')))).toBe(sha256(data));
      expect(link.stats.down).toBeLessThan(MIB);
    });

    it('goes on in both directions when connections keep being reset', async () => {
      const { fs } = setUp({ connections: 2 });
      const { link, url, dir } = await behindLink({ resetAfter: 5e6 });
      const data = noise(16 * MIB);
      const retried = [];
      const options = { onRetry: ({ error }) => retried.push(error.code), retries: 10 };
      await fs.upload(`${url}a`, data, options);
      expect(readdirSync(dir)).toEqual(['a']);
      expect(sha256(readFileSync(join(dir, 'a')))).toBe(sha256(data));
      expect(sha256(await fs.download(`${url}a`, options))).toBe(sha256(data));
      expect(retried).toContain('UNAVAILABLE');
      expect(link.stats.down).toBeLessThan(2 * data.length);
    });

    it('removes the staged file over a new connection when the old one is lost', async () => {
      const { fs } = setUp();
      const { url, dir } = await behindLink({ resetAfter: 300_000 });
      writeFileSync(join(dir, 'a'), 'old');
      await expect(fs.upload(`${url}a`, noise(2 * MIB), { retries: 0 })).rejects.toMatchObject({ code: 'UNAVAILABLE' });
      await fs.stat(url);
      expect(readdirSync(dir)).toEqual(['a']);
      expect(readFileSync(join(dir, 'a'), 'utf8')).toBe('old');
    });

    it('leaves nothing behind that keeps the process alive', async () => {
      const { fs, url } = setUp();
      const holders = () => process.getActiveResourcesInfo().filter((kind) => /TCP|Timeout/.test(kind)).length;
      const before = holders();
      await fs.upload(`${url}a`, noise(5 * MIB));
      (await fs.openURL(`${url}a`)).destroy();
      // Not expect.poll, which has timers of its own.
      for (let tries = 0; tries < 200 && holders() > before; tries++) await new Promise((go) => setTimeout(go, 25));
      expect(holders()).toBeLessThanOrEqual(before);
    });
  });

  it('uses scp when told to, and refuses it when told to', async () => {
    const url = sshUrl(server);
    await serviceWith({ ...sshOptions(server), protocol: 'scp' }).upload(`${url}a`, 'by scp');
    expect(readFileSync(`${sshPath(url)}a`, 'utf8')).toBe('by scp');
    const strict = serviceWith({ ...sshOptions(server), protocol: 'sftp' });
    await expect(strict.list(sshUrl(server, { scpOnly: true }))).rejects.toMatchObject({ code: 'UNSUPPORTED' });
  });
});
