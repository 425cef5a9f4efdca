import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { tempDir } from '../support/files.js';
import { hasServer } from '../support/servers.js';
import { failureOf, makeKey, PASSWORD, serviceWith, startOddServer } from './support.js';

function knownHostsWith(...lines) {
  const path = join(tempDir(), 'known_hosts');
  writeFileSync(path, `# a comment\n\nbroken\n${lines.join('\n')}\n`);
  return path;
}

const listWith = ({ url }, ssh) => serviceWith({ password: PASSWORD, ...ssh }).list(url);
const nameOf = ({ port }) => `[127.0.0.1]:${port}`;

describe.skipIf(!hasServer('sshd'))('host keys', () => {
  it('refuses an unknown key before logging in, and shows its fingerprint and what to do', async () => {
    const server = await startOddServer();
    const knownHosts = knownHostsWith();
    const error = await failureOf(listWith(server, { knownHosts }));
    expect(error).toMatchObject({ code: 'UNAUTHENTICATED', retryable: false });
    for (const part of ['unknown', server.hostKeys[0].fingerprint, knownHosts]) expect(error.message).toContain(part);
    expect(server.stats).toMatchObject({ connections: 1, logins: [] });
  });

  it('refuses a changed key, and names the line of the old one', async () => {
    const server = await startOddServer();
    const knownHosts = knownHostsWith(`${nameOf(server)} ${makeKey().line}`);
    const { code, message } = await failureOf(listWith(server, { knownHosts }));
    expect(code).toBe('UNAUTHENTICATED');
    for (const part of ['changed', server.hostKeys[0].fingerprint, `${knownHosts}:4`]) expect(message).toContain(part);
    expect(server.stats.logins).toEqual([]);
  });

  it('sees a key that was added after a refusal', async () => {
    const server = await startOddServer();
    const knownHosts = knownHostsWith();
    const fs = serviceWith({ password: PASSWORD, knownHosts });
    await expect(fs.list(server.url)).rejects.toMatchObject({ code: 'UNAUTHENTICATED' });
    writeFileSync(knownHosts, `${nameOf(server)} ${server.hostKeys[0].line}\r\n`);
    expect(await fs.list(server.url)).toEqual([]);
  });

  it('accepts a hashed entry', async () => {
    const server = await startOddServer();
    const knownHosts = join(tempDir(), 'known_hosts');
    writeFileSync(knownHosts, `${nameOf(server)} ${server.hostKeys[0].line}\n`);
    execFileSync('ssh-keygen', ['-H', '-f', knownHosts], { stdio: 'ignore' });
    expect(readFileSync(knownHosts, 'utf8')).toMatch(/^\|1\|/);
    expect(await listWith(server, { knownHosts })).toEqual([]);
  });

  it.each([
    ['other,[127.0.0.?]:PORT', true],
    ['*', true],
    ['*,!*127.0.0.1*', false],
    ['127.0.0.1', true],
    ['[127.0.0.1]:1', false],
    ['[127.0.0.1?]:PORT', false],
    ['@cert-authority *', false],
    ['#*', false],
  ])('takes the entry %s to vouch for the host: %s', async (hosts, vouches) => {
    const server = await startOddServer();
    const knownHosts = knownHostsWith(`${hosts.replace('PORT', server.port)} ${server.hostKeys[0].line}`);
    expect(await listWith(server, { knownHosts }).catch(({ code }) => code)).toEqual(vouches ? [] : 'UNAUTHENTICATED');
  });

  it('refuses a revoked key that another file vouches for', async () => {
    const server = await startOddServer();
    const { line } = server.hostKeys[0];
    const knownHosts = [knownHostsWith(`${nameOf(server)} ${line}`), knownHostsWith(`@revoked * ${line}`)];
    await expect(listWith(server, { knownHosts })).rejects.toThrow(`revoked in ${knownHosts[1]}:4`);
  });

  it('asks a server with several keys for the one that is recorded or pinned', async () => {
    const server = await startOddServer({ hostKeys: ['ed25519', 'ecdsa', 'rsa'].map((type) => makeKey({ type })) });
    for (const { line, fingerprint } of server.hostKeys) {
      expect(await listWith(server, { knownHosts: knownHostsWith(`${nameOf(server)} ${line}`) })).toEqual([]);
      expect(await listWith(server, { hostFingerprint: fingerprint })).toEqual([]);
    }
  });

  it('refuses a key that is not the pinned one, each time, and whatever known_hosts says', async () => {
    const server = await startOddServer();
    const knownHosts = knownHostsWith(`* ${server.hostKeys[0].line}`);
    const fs = serviceWith({ password: PASSWORD, knownHosts, hostFingerprint: makeKey().fingerprint });
    for (let round = 0; round < 2; round++) {
      const { code, message } = await failureOf(fs.list(server.url));
      expect(code).toBe('UNAUTHENTICATED');
      expect(message).toContain(server.hostKeys[0].fingerprint);
    }
    expect(server.stats.logins).toEqual([]);
  });

  it('lets the key of the host with no port vouch only where the port has none of its own', async () => {
    const server = await startOddServer();
    const knownHosts = knownHostsWith(`127.0.0.1 ${server.hostKeys[0].line}`, `${nameOf(server)} ${makeKey().line}`);
    await expect(listWith(server, { knownHosts })).rejects.toThrow('has changed');
  });

  it.each(['no', 'yes'])(
    'records a new key under accept-new, with HashKnownHosts %s, and holds the host to it',
    async (hashed) => {
      const [server, other] = [await startOddServer(), await startOddServer()];
      const [configFile, knownHosts] = [join(tempDir(), 'config'), join(tempDir(), 'known_hosts')];
      const lines = [
        'StrictHostKeyChecking accept-new',
        `HashKnownHosts ${hashed}`,
        `UserKnownHostsFile ${knownHosts}`,
      ];
      writeFileSync(configFile, [...lines, 'HostKeyAlias box'].join('\n'));
      writeFileSync(knownHosts, '# a last line with no end');
      await expect(listWith(server, { configFile, acceptNewHostKey: false })).rejects.toThrow('is unknown');
      for (let round = 0; round < 2; round++) expect(await listWith(server, { configFile })).toEqual([]);
      await expect(listWith(other, { configFile })).rejects.toThrow('has changed');
      expect(String(execFileSync('ssh-keygen', ['-F', 'box', '-f', knownHosts]))).toContain(server.hostKeys[0].line);
      expect(readFileSync(knownHosts, 'utf8')).toMatch(hashed === 'yes' ? /^#.*\n\|1\|.*\n$/ : /^#.*\nbox .*\n$/);
    },
  );

  it('records a name with a wildcard as that name alone', async () => {
    const server = await startOddServer();
    const [configFile, knownHosts] = [join(tempDir(), 'config'), join(tempDir(), 'new', 'known_hosts')];
    writeFileSync(configFile, 'HostKeyAlias a,*');
    expect(await listWith(server, { configFile, knownHosts, acceptNewHostKey: true })).toEqual([]);
    expect(await listWith(server, { configFile, knownHosts })).toEqual([]);
    await expect(listWith(server, { knownHosts })).rejects.toThrow('is unknown');
  });

  it('refuses a new key that it cannot record', async () => {
    const server = await startOddServer();
    const knownHosts = join(knownHostsWith(), 'below a file');
    await expect(listWith(server, { knownHosts, acceptNewHostKey: true })).rejects.toThrow('cannot be added');
  });

  it('accepts any key only when told to', async () => {
    const server = await startOddServer();
    expect(await listWith(server, { knownHosts: knownHostsWith(), insecureIgnoreHostKey: true })).toEqual([]);
  });

  it('refuses a malformed fingerprint and a missing known_hosts file', async () => {
    const server = await startOddServer();
    expect(() => serviceWith({ hostFingerprint: 'aa:bb' })).toThrow('ssh.hostFingerprint');
    const knownHosts = join(tempDir(), 'missing');
    await expect(listWith(server, { knownHosts })).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
  });
});
