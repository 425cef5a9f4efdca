import { execFileSync, spawn } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { afterEach, beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { noise, sha256, tempDir } from '../support/files.js';
import { hasServer, useServer } from '../support/servers.js';
import { sshUrl } from '../support/ssh.js';
import { acceptKey, acceptPassword, failureOf, makeKey, PASSWORD, serviceWith, startOddServer } from './support.js';

let home = '';
beforeEach(() => {
  home = tempDir();
  mkdirSync(join(home, '.ssh'));
  vi.stubEnv('HOME', home);
  vi.stubEnv('SSH_AUTH_SOCK', '');
});
afterEach(() => vi.unstubAllEnvs());

/** Leaves the config and the agent to their defaults, which lie in the temporary home. */
const USUAL = { configFile: undefined, agent: undefined };
const inSshFolder = (name) => join(home, '.ssh', name);
const listWith = ({ url, ssh }, own) => serviceWith({ hostFingerprint: ssh.hostFingerprint, ...own }).list(url);

async function startAgent(...keys) {
  const socket = join(tempDir(), 'agent');
  const agent = spawn('ssh-agent', ['-D', '-a', socket], { stdio: 'ignore' });
  onTestFinished(() => void agent.kill());
  await expect.poll(() => existsSync(socket), { timeout: 20_000 }).toBe(true);
  const env = { ...process.env, SSH_AUTH_SOCK: socket };
  execFileSync('ssh-add', ['-q', ...keys.map(({ path }) => path)], { env });
  return socket;
}

const asking =
  (...rounds) =>
  (context) => {
    if (context.method !== 'keyboard-interactive') return context.reject(['keyboard-interactive']);
    const ask = ([round, ...later]) => {
      if (!round) return context.accept();
      const [prompt, right] = round;
      context.prompt([{ prompt, echo: false }], ([answer]) =>
        answer === right ? ask(later) : context.reject(['keyboard-interactive']),
      );
    };
    ask(rounds);
  };

describe.skipIf(!hasServer('sshd'))('logging in', () => {
  it('takes a percent-encoded user and password from the URL, over those of the options', async () => {
    const server = await startOddServer();
    const url = server.url.replace('tester', `me%40work:${encodeURIComponent(PASSWORD)}`);
    expect(await listWith({ ...server, url }, { username: 'other', password: 'other' })).toEqual([]);
    expect(server.stats.logins.at(-1)).toEqual({ method: 'password', username: 'me@work' });
  });

  it('tries a wrong password once, however many calls wait, and shows it nowhere', async () => {
    const server = await startOddServer();
    const fs = serviceWith(server.ssh);
    const url = server.url.replace('tester', 'tester:hunter2');
    const errors = await Promise.all(Array.from({ length: 40 }, (_, name) => failureOf(fs.stat(url + name))));
    errors.forEach((error, name) => {
      expect(error).toMatchObject({ code: 'UNAUTHENTICATED', retryable: false });
      expect(error.url.endsWith(`/${name}`)).toBe(true);
      expect(error.message).toMatch(/^.*cannot log in.*password.*$/);
      expect(inspect(error, { depth: 9 })).not.toContain('hunter2');
    });
    expect(server.stats.logins.filter(({ method }) => method === 'password')).toHaveLength(1);
  });

  it('does not send a password to a server that takes none', async () => {
    const server = await startOddServer({ authenticate: acceptKey(makeKey()) });
    await expect(listWith(server, { password: PASSWORD })).rejects.toThrow('the server takes publickey');
    expect(server.stats.logins.map(({ method }) => method)).toEqual(['none']);
  });

  it('does not lend the connection of one call to a call with other credentials', async () => {
    const server = await startOddServer();
    const fs = serviceWith({ hostFingerprint: server.ssh.hostFingerprint, password: 'wrong' });
    expect(await fs.list(server.url, { ssh: { password: PASSWORD } })).toEqual([]);
    await expect(fs.list(server.url)).rejects.toMatchObject({ code: 'UNAUTHENTICATED' });
  });

  it.each(['ed25519', 'ecdsa', 'rsa'])('uses an encrypted %s key, as a file or as content', async (type) => {
    const key = makeKey({ type, passphrase: 'open sesame' });
    const server = await startOddServer({ authenticate: acceptKey(key) });
    expect(await listWith(server, { identityFile: [makeKey().path, key.path], passphrase: 'open sesame' })).toEqual([]);
    expect(await listWith(server, { privateKey: key.secret, passphrase: 'open sesame' })).toEqual([]);
  });

  it('says what is wrong with a key', async () => {
    const key = makeKey({ passphrase: 'open sesame' });
    const server = await startOddServer({ authenticate: acceptKey(key) });
    const cases = [
      [{ identityFile: key.path }, 'UNAUTHENTICATED', 'needs ssh.passphrase'],
      [{ identityFile: key.path, passphrase: 'guess' }, 'UNAUTHENTICATED', 'does not open with this passphrase'],
      [{ identityFile: `${key.path}.pub` }, 'UNAUTHENTICATED', 'is a public key'],
      [{ identityFile: makeKey().path }, 'UNAUTHENTICATED', 'tried publickey'],
      [{ identityFile: `${key.path}-missing` }, 'INVALID_ARGUMENT', 'cannot read the private key'],
    ];
    for (const [ssh, code, text] of cases) {
      await expect(listWith(server, ssh)).rejects.toMatchObject({ code, message: expect.stringContaining(text) });
    }
  });

  it('uses the agent, unless it is turned off or a key is given', async () => {
    const key = makeKey();
    const server = await startOddServer({ authenticate: acceptKey(key) });
    const agent = await startAgent(makeKey(), key);
    expect(await listWith(server, { agent })).toEqual([]);
    vi.stubEnv('SSH_AUTH_SOCK', agent);
    expect(await listWith(server, USUAL)).toEqual([]);
    for (const ssh of [{ agent: false }, { ...USUAL, identityFile: makeKey().path }]) {
      await expect(listWith(server, ssh)).rejects.toMatchObject({ code: 'UNAUTHENTICATED' });
    }
  });

  it('goes on to the usual keys when the agent is gone', async () => {
    const server = await startOddServer({ authenticate: acceptKey(makeKey({ path: inSshFolder('id_ed25519') })) });
    vi.stubEnv('SSH_AUTH_SOCK', join(home, 'no-agent'));
    expect(await listWith(server, USUAL)).toEqual([]);
  });

  it.each([
    ['password', 'publickey'],
    ['publickey', 'password'],
  ])('gives a %s and then a %s, from a file or the agent', async (first, second) => {
    const key = makeKey();
    let wanted = first;
    const authenticate = (context) => {
      if (context.method !== wanted) return context.reject([wanted]);
      const accept = context.accept.bind(context);
      context.accept = () => {
        if (context.method === 'publickey' && !context.signature) return accept();
        wanted = wanted === first ? second : first;
        return wanted === first ? accept() : context.reject([second], true);
      };
      (wanted === 'password' ? acceptPassword : acceptKey(key))(context);
    };
    const server = await startOddServer({ authenticate });
    expect(await listWith(server, { password: PASSWORD, identityFile: key.path })).toEqual([]);
    const agent = await startAgent(key);
    expect(await listWith(server, { password: PASSWORD, identityFile: makeKey().path, agent })).toEqual([]);
  });

  it('answers a keyboard-interactive prompt with the password', async () => {
    const server = await startOddServer({ authenticate: asking(['Password: ', PASSWORD]) });
    expect(await listWith(server, { password: PASSWORD })).toEqual([]);
    await expect(listWith(server, { password: 'wrong' })).rejects.toMatchObject({ code: 'UNAUTHENTICATED' });
  });

  it('asks the callback for a second factor once, even for a large file', async () => {
    const server = await startOddServer({ authenticate: asking(['Password: ', PASSWORD], ['Code: ', '123456']) });
    await expect(listWith(server, { password: PASSWORD })).rejects.toThrow('asks "Code:"');
    const keyboardInteractive = vi.fn(async () => ['123456']);
    await serviceWith({ ...server.ssh, keyboardInteractive }).upload(`${server.url}a`, noise(7e6));
    expect(keyboardInteractive.mock.calls).toMatchObject([[{ prompts: [{ prompt: 'Code: ', echo: false }] }]]);
  });

  it.each(['h:0', 'h:70000', 'h:x', '::1', '[::1'])('refuses the authority %s', async (authority) => {
    await expect(serviceWith({}).stat(`scp://${authority}/a`)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
  });

  it('takes an address in brackets', async () => {
    const server = await startOddServer();
    const url = server.url.replace('127.0.0.1', '[::ffff:127.0.0.1]');
    writeFileSync(inSshFolder('config'), 'Host ::ffff:127.0.0.1\n HostName 127.0.0.1');
    expect(await listWith({ ...server, url }, { ...USUAL, password: PASSWORD })).toEqual([]);
  });
});

describe.skipIf(!hasServer('sshd'))('certificates, on OpenSSH', () => {
  const server = useServer('sshd');
  const certify = ({ path }, validity = 'always:forever') => {
    const { SSH_PRIVATE_KEY, SSH_USER } = server.env;
    execFileSync('ssh-keygen', ['-q', '-s', SSH_PRIVATE_KEY, '-I', 'test', '-n', SSH_USER, '-V', validity, path]);
  };
  const list = (ssh) => serviceWith({ hostFingerprint: server.env.SSH_FINGERPRINT, ...ssh }).list(sshUrl(server));

  it.each(['ed25519', 'ecdsa', 'rsa'])('uses that of an %s key, in a file or in the agent', async (type) => {
    const key = makeKey({ type });
    const agent = await startAgent(key);
    certify(key, '20200101:20200102');
    await expect(list({ identityFile: key.path })).rejects.toMatchObject({ code: 'UNAUTHENTICATED' });
    certify(key);
    expect(await list({ identityFile: key.path })).toEqual([]);
    renameSync(`${key.path}-cert.pub`, inSshFolder('signed'));
    writeFileSync(inSshFolder('config'), 'CertificateFile ~/.ssh/signed');
    expect(await list({ ...USUAL, agent })).toEqual([]);
  });
});

describe.skipIf(!hasServer('sshd'))('the SSH config', () => {
  const writeConfig = (text) => writeFileSync(inSshFolder('config'), `GlobalKnownHostsFile none\n${text}`);
  const know = (...servers) =>
    writeFileSync(
      inSshFolder('known_hosts'),
      servers.map(({ port, hostKeys }) => `[127.0.0.1]:${port} ${hostKeys[0].line}\n`).join(''),
    );

  it('gives the host name, user, port and key, through includes, below the URL and options', async () => {
    const server = await startOddServer({
      authenticate: acceptKey(makeKey({ path: inSshFolder('key for localhost') })),
    });
    know(server);
    mkdirSync(inSshFolder('config.d'));
    writeFileSync(inSshFolder('config.d/one'), `Host localhost\n  port=${server.port}\nHost other\n  User wrong`);
    writeFileSync(inSshFolder('unwanted'), 'Host *\n  User wrong');
    writeConfig(`Include config.d/*
      User deploy # not part of "other"
      Host other
        Include unwanted
      Host local* !other
        hostname 127.0.0.1
      Match host 127.0.0.1
        IdentityFile ~/.ssh/missing
        IdentityFile "%d/.ssh/key for %n"
      Match exec "touch ${home}/ran"
        Port 1`);
    const fs = serviceWith(USUAL);
    await fs.list(`scp://localhost${server.dir}`);
    await fs.list(`scp://localhost${server.dir}`, { ssh: { username: 'option' } });
    await fs.list(`scp://url@localhost${server.dir}`, { ssh: { username: 'option' } });
    expect([...new Set(server.stats.logins.map(({ username }) => username))]).toEqual(['deploy', 'option', 'url']);
    expect(existsSync(join(home, 'ran'))).toBe(false);
  });

  it('goes through each ProxyJump host, checks its key, and keeps the password from it', async () => {
    const authenticate = acceptKey(makeKey({ path: inSshFolder('id_ed25519') }));
    const first = await startOddServer({ authenticate, forwards: true });
    const second = await startOddServer({ authenticate, forwards: true });
    const last = await startOddServer();
    writeConfig(`Host localhost
        ProxyJump 127.0.0.2,hop@127.0.0.1:${second.port}
        Port ${last.port}
      Host 127.0.0.2
        Port ${first.port}
      Host *
        HostName 127.0.0.1`);
    const fs = serviceWith({ ...USUAL, password: PASSWORD, connections: 2 });
    const url = `scp://localhost${last.dir}/a`;
    know(first, last);
    await expect(fs.stat(url)).rejects.toThrow(second.hostKeys[0].fingerprint);
    know(first, second, last);
    const data = noise(5e6);
    await fs.upload(url, data);
    expect(sha256(readFileSync(join(last.dir, 'a')))).toBe(sha256(data));
    for (const socket of second.sockets) socket.destroy();
    expect(sha256(await fs.download(url))).toBe(sha256(data));
    expect(new Set(first.stats.tunnels)).toEqual(new Set([second.port]));
    expect(new Set(second.stats.tunnels)).toEqual(new Set([last.port]));
    expect(second.stats.logins.filter(({ method, username }) => method !== 'publickey' || username !== 'hop')).toEqual(
      [],
    );
  });

  it('goes through a ProxyCommand, and ends it with the connection', async () => {
    const server = await startOddServer();
    know(server);
    const relay = `const socket = require('net').connect(process.argv[2], '127.0.0.1');
      require('fs').writeFileSync(__filename + '.ran', JSON.stringify([process.pid, process.argv[3]]));
      process.stdin.pipe(socket).pipe(process.stdout);
      setInterval(() => {}, 1000);`;
    writeFileSync(join(home, 'relay.cjs'), relay);
    writeConfig(`ProxyCommand "${process.execPath}" %d/relay.cjs %p %r@%h\nProxyJump unused`);
    const fs = serviceWith({ ...USUAL, password: PASSWORD, connections: 1 });
    const data = noise(3e6);
    await fs.upload(`${server.url}a`, data);
    expect(sha256(await fs.download(`${server.url}a`))).toBe(sha256(data));
    const [pid, names] = JSON.parse(readFileSync(join(home, 'relay.cjs.ran'), 'utf8'));
    expect(names).toBe('tester@127.0.0.1');
    await fs.close();
    await vi.waitFor(() => expect(() => process.kill(pid, 0)).toThrow('ESRCH'), 10_000);
  });

  it('shows why a ProxyCommand failed', async () => {
    writeConfig(`ProxyCommand sh -c 'echo no route to %h >&2; exit 1'`);
    await expect(serviceWith(USUAL, { retries: 0 }).list('scp://localhost/')).rejects.toMatchObject({
      code: 'UNAVAILABLE',
      message: expect.stringContaining('no route to localhost'),
    });
  });

  it("offers only the agent's key that IdentityFile names, under IdentitiesOnly", async () => {
    const key = makeKey();
    const offered = new Set();
    const server = await startOddServer({
      authenticate: (context) => offered.add(context.key?.data.toString('base64')) && acceptKey(key)(context),
    });
    vi.stubEnv('SSH_AUTH_SOCK', await startAgent(makeKey(), key));
    execFileSync('ssh-keygen', ['-q', '-p', '-a', '1', '-P', '', '-N', 'locked', '-f', key.path]);
    const listBy = (path) => {
      writeConfig(`IdentitiesOnly yes\nIdentityFile ${path}`);
      return listWith(server, USUAL);
    };
    expect(await listBy(`${key.path}.pub`)).toEqual([]);
    rmSync(`${key.path}.pub`);
    expect(await listBy(key.path)).toEqual([]);
    await expect(listBy(`${makeKey().path}.pub`)).rejects.toMatchObject({ code: 'UNAUTHENTICATED' });
    expect([...offered].filter(Boolean)).toEqual([key.line.split(' ')[1]]);
  });

  it.each(['+', '^', 'unheard-of,'])('offers old algorithms that are named after "%s"', async (lead) => {
    const algorithms = { kex: ['diffie-hellman-group14-sha1'], cipher: ['aes128-cbc'], hmac: ['hmac-md5'] };
    const server = await startOddServer({ algorithms });
    const list = () => listWith(server, { ...USUAL, password: PASSWORD });
    await expect(list()).rejects.toMatchObject({ code: 'UNSUPPORTED' });
    writeConfig(`KexAlgorithms ${lead}${algorithms.kex}\nCiphers ${lead}aes*-cbc\nMACs ${lead}hmac-md5`);
    expect(await list()).toEqual([]);
  });

  it('does not offer an algorithm that is taken out', async () => {
    const server = await startOddServer({ algorithms: { cipher: ['aes128-ctr'] } });
    writeConfig('Ciphers -aes*-ctr');
    await expect(listWith(server, { ...USUAL, password: PASSWORD })).rejects.toMatchObject({ code: 'UNSUPPORTED' });
  });

  it.each([
    ['ProxyCommand /no/such/program %h %p', 'INVALID_ARGUMENT'],
    ['ProxyJump 127.0.0.1', 'INVALID_ARGUMENT'],
    ['Include config', 'INVALID_ARGUMENT'],
    ['HostName "unclosed', 'INVALID_ARGUMENT'],
  ])('does not connect under "%s"', async (line, code) => {
    const server = await startOddServer();
    writeConfig(line);
    await expect(listWith(server, { ...USUAL, password: PASSWORD })).rejects.toMatchObject({ code });
    expect(server.stats.connections).toBe(0);
  });

  it('checks host keys by default, even under StrictHostKeyChecking no', async () => {
    const server = await startOddServer();
    writeConfig('StrictHostKeyChecking no');
    const listing = serviceWith({ ...USUAL, password: PASSWORD }).list(server.url);
    await expect(listing).rejects.toThrow(inSshFolder('known_hosts'));
  });
});
