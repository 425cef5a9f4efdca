import { execFileSync } from 'node:child_process';
import { chmodSync, existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { dirname, join } from 'node:path';
import fc from 'fast-check';
import { beforeEach, describe, expect, it, vi } from 'vitest';
import { isSshHost } from '../../cli/ssh-hosts.js';
import { HostConfig } from '../../managers/scp/connection/ssh-config.js';
import { tempDir } from '../support/files.js';
import { installed } from '../support/servers.js';

vi.mock('node:dns/promises', () => ({
  lookup: async (name) => (name === 'web.b.test.' ? { address: '127.0.0.1' } : Promise.reject(new Error('unknown'))),
}));

let dir = '';
beforeEach(() => {
  dir = tempDir();
});

function write(name, text) {
  mkdirSync(dirname(join(dir, name)), { recursive: true });
  writeFileSync(join(dir, name), `${text.replaceAll('DIR', dir)}\n`, { mode: 0o600 });
  return join(dir, name);
}

const read = (text, given = {}) => HostConfig.read(write('config', text), { alias: 'web', ...given });

async function ours(file, given) {
  const config = await HostConfig.read(file, given);
  const { host, port, username, keyAlias } = config.destination;
  const { jumps, proxyCommand } = config;
  const keys = config.paths('identityfile');
  return { host, port, username, keyAlias, jumps, proxyCommand, keys, only: config.isOn('identitiesonly') };
}

function theirs(file, { alias, username, port }) {
  const flags = [...(username ? ['-l', username] : []), ...(port ? ['-p', port] : [])];
  const output = execFileSync('ssh', ['-G', '-T', '-F', file, ...flags, alias], { encoding: 'utf8' });
  const all = (keyword) => [...output.matchAll(new RegExp(`^${keyword} (.*)$`, 'gm'))].map(([, value]) => value);
  return {
    host: all('hostname')[0],
    port: all('port')[0],
    username: all('user')[0],
    keyAlias: all('hostkeyalias')[0],
    jumps: all('proxyjump').flatMap((list) => list.split(',')),
    proxyCommand: all('proxycommand')[0],
    keys: all('identityfile').filter((path) => !path.startsWith('~/.ssh/id_')),
    only: all('identitiesonly')[0] === 'yes',
  };
}

describe.skipIf(!installed('ssh'))('the SSH config, against ssh -G', () => {
  const one = fc.constantFrom;
  const maybeNot = (words) => fc.tuple(one('', '', '', '!'), words).map((parts) => parts.join(''));
  const list = (words, separator) =>
    fc.array(maybeNot(words), { minLength: 1, maxLength: 3 }).map((all) => all.join(separator));
  const line = (keyword, values) =>
    fc
      .tuple(one('', '\t '), one(keyword, keyword.toLowerCase(), keyword.toUpperCase()), one(' ', '=', ' = '), values)
      .map((parts) => parts.join(''));
  const hosts = one('*', '*', 'web', 'Web', 'web?', 'w*', '???', 'web1', 'db', '*.test', 'web.test', 'real');
  const users = one('git', 'Git', 'g*', '*', userInfo().username);
  const criterion = fc.oneof(
    ...Object.entries({ host: hosts, originalhost: hosts, User: users, localuser: users }).map(([name, words]) =>
      list(words, ',').map((patterns) => `${name} ${patterns}`),
    ),
    one('canonical', 'exec "test %h = web"', 'exec "test %p = 22"'),
  );
  const criteria = fc.array(maybeNot(criterion), { minLength: 1, maxLength: 2 }).map((all) => all.join(' '));
  const setting = fc.oneof(
    line('HostName', one('real', '%h.test', 'DB', '"web1"', 'web # comment')),
    line('Port', one('1', '2', '"3"', '4\r')),
    line('User', one('git', 'Git', "'a b'", 'a#b', 'a\\b', 'x"y z"')),
    line('ProxyJump', one('j1', 'u@j1:5,j2')),
    line('ProxyCommand', one('none', 'nc "a  b" # kept')),
    line('IdentityFile', one('/k1', '"/k 2"', '/k\\ 3')),
    line('IdentitiesOnly', one('yes', 'no', 'True')),
    line('HostKeyAlias', one('a', 'B')),
    one('', '# Host *', 'Compression yes'),
  );
  const condition = fc.oneof(
    line('Host', list(hosts, ' ')),
    line('Match', fc.oneof(criteria, criteria, one('all', 'final', 'final host real'))),
  );
  const file = (...more) =>
    fc
      .array(fc.oneof(setting, setting, condition, ...more), { maxLength: 16, size: 'max' })
      .map((all) => all.join('\n'));
  const include = line('Include', one('DIR/d/*', 'DIR/d/b "DIR/d/a"', 'DIR/?/[!a]', 'DIR/d/.*n', 'DIR/missing'));

  it('gives the same host, port, user, proxy and keys for generated files', async () => {
    const files = fc.record({ config: file(include), 'd/a': file(), 'd/b': file(), 'd/.hidden': file() });
    const given = fc.record({
      alias: one('web', 'Web', 'web1', 'db', 'web.test'),
      username: one(undefined, undefined, 'git'),
      port: one(undefined, undefined, '9'),
    });
    const agree = fc.asyncProperty(files, given, async (texts, asked) => {
      const [config] = Object.entries(texts).map(([name, text]) => write(name, text));
      expect(await ours(config, asked)).toEqual(theirs(config, asked));
    });
    await fc.assert(agree, { seed: 17, numRuns: 250 });
  }, 120_000);

  it.each([
    ['web', 'Host web?\n Port 1\nHost web\n Port 2'],
    ['web', 'Match !user git\n Port 2\nHost *\n Port 1'],
    ['host', 'HostName local%h\nMatch host localhost\n Port 2\nHost *\n Port 1'],
    ['Web', 'Host web\n Port 1\nMatch originalhost web\n Port 2'],
    ['web', 'Host web\n HostName real\nHost real\n Port 2\nMatch final'],
    ['web', 'ProxyCommand none\nProxyJump other\nPort 2'],
  ])('takes %s to port 2 under %j', async (alias, text) => {
    const config = write('config', text);
    expect(await ours(config, { alias })).toEqual({ ...theirs(config, { alias }), port: '2' });
  });

  it('fills in the tokens of a path', async () => {
    const text = 'HostName real\nUser git\nUserKnownHostsFile /%C-%h-%i-%k-%L-%l-%n-%p-%r-%u-%%';
    const [path] = (await read(text)).paths('userknownhostsfile');
    expect(String(execFileSync('ssh', ['-GT', '-F', join(dir, 'config'), 'web']))).toContain(`file ${path}\n`);
  });
});

describe('the SSH config', () => {
  it('runs Match exec only where a setting depends on it', async () => {
    const config = await read('Port 2\nMatch exec "touch DIR/idle"\n Port 1\nMatch exec "touch DIR/%h"\n User git');
    expect(config.destination).toMatchObject({ port: '2', username: 'git' });
    expect([existsSync(join(dir, 'idle')), existsSync(join(dir, 'web'))]).toEqual([false, true]);
  });

  it.each(['a;b', '$(b)', '`b`', "a'b", 'a b', 'a\nb', '-b', 'a,b'])(
    'keeps the name %j out of commands',
    async (name) => {
      for (const given of [{ alias: name }, { username: name }]) {
        const refusal = 'cannot go into a command';
        await expect(read('Match exec "true %h %r"\n Port 1', given)).rejects.toThrow(refusal);
        await expect(ours(write('config', 'ProxyCommand true %n %r'), { alias: 'web', ...given })).rejects.toThrow(
          refusal,
        );
        await expect(ours(write('config', 'ProxyJump %r@%h'), { alias: 'web', ...given })).rejects.toThrow(refusal);
      }
    },
  );

  it('runs no command from an included file that others may change', async () => {
    chmodSync(write('open', 'Match exec "touch DIR/ran"\n Port 1'), 0o666);
    await expect(read('Include DIR/open')).rejects.toThrow('other users may change');
    expect(existsSync(join(dir, 'ran'))).toBe(false);
  });

  it('lets ProxyJump none exclude later jumps, and the option every proxy', async () => {
    const text = 'ProxyJump none\nProxyJump j\nProxyCommand nc %h';
    expect(await read(text)).toMatchObject({ jumps: [], proxyCommand: 'nc web' });
    expect(await read(text, { proxyJump: 'none' })).toMatchObject({ jumps: [], proxyCommand: undefined });
  });

  it('knows the criteria of later versions, and refuses to guess at others', async () => {
    const portUnder = async (criteria) => (await read(`Tag t\nMatch ${criteria}\n Port 2`)).destination.port;
    expect(await portUnder('tagged t localnetwork 127.0.0.0/8 sessiontype subsystem host=web')).toBe('2');
    expect(await portUnder('localnetwork 255.255.255.255')).toBe('22');
    await expect(portUnder('version OpenSSH_10*')).rejects.toMatchObject({ code: 'UNSUPPORTED' });
  });

  it('completes a name with the first of CanonicalDomains that has it', async () => {
    const text = 'CanonicalizeHostname yes\nCanonicalDomains a.test b.test\nHost *.b.test\n Port 2';
    expect((await read(text)).destination).toMatchObject({ host: 'web.b.test', port: '2' });
    expect((await read(text, { alias: 'db' })).destination).toMatchObject({ host: 'db', port: '22' });
    await expect(read(`CanonicalizeFallbackLocal no\n${text}`, { alias: 'db' })).rejects.toThrow('CanonicalDomains');
  });

  it.each(['d/*', 'd/.*', 'd/[a-b]', 'd/[!a]', '?/c\\ d', "'d/c d'", '${PART}/a', 'd/a # d/b'])(
    'has the same hosts for the command as for the manager under Include %s',
    async (pattern) => {
      vi.stubEnv('HOME', dir).stubEnv('PART', 'd');
      const hosts = { a: 'a', b: 'b', c: 'c d', hidden: '.hidden' };
      for (const [host, name] of Object.entries(hosts)) write(`.ssh/d/${name}`, `Host ${host}\n Port 2`);
      const config = write('.ssh/config', `Include ${pattern}`);
      const found = [];
      for (const alias of Object.keys(hosts)) if ((await ours(config, { alias })).port === '2') found.push(alias);
      const named = Object.keys(hosts).filter((host) => isSshHost(host));
      vi.unstubAllEnvs();
      expect(found).not.toEqual([]);
      expect(named).toEqual(found);
    },
  );
});
