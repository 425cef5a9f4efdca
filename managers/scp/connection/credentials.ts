import ssh2, { type BaseAgent, type ParsedKey } from 'ssh2';
import type { SshOptions } from '../options.js';
import { agentAt, publicKeyOf } from './agent.js';
import { readCertificates, withCertificates } from './certificates.js';
import { expandHome, readLocal, userFile } from './local-files.js';
import type { HostConfig } from './ssh-config.js';

const USUAL_KEYS = ['id_ed25519', 'id_ecdsa', 'id_rsa'];

/** What a login can offer. */
export interface Credentials extends Pick<SshOptions, 'password' | 'keyboardInteractive'> {
  /** In the order to try them. */
  keys: (ParsedKey | BaseAgent)[];
  /** The keys that were found but cannot be used, and why. */
  problems: string[];
}

interface KeySource {
  name: string;
  content: Buffer | undefined;
}

/**
 * A key or password in the options is used alone. Otherwise the keys come from the SSH config, the agent and
 * `~/.ssh`, as they also do for a jump host.
 */
export function loadCredentials(options: SshOptions, config: HostConfig, isJump: boolean): Credentials {
  const { password, keyboardInteractive, passphrase } = options;
  const problems: string[] = [];
  const unlock = (sources: KeySource[]) =>
    sources.flatMap(({ name, content }) => {
      const key = content && parsePrivateKey(content, passphrase);
      if (typeof key === 'string') problems.push(`${name} ${key}`);
      return typeof key === 'object' ? [key] : [];
    });
  const found = (paths: string[]) => paths.map((name) => ({ name, content: readLocal(name, 'private key', false) }));

  const given = givenKeys(options);
  const isExplicit = !isJump && (given.length > 0 || password !== undefined);
  const named = isExplicit ? [] : found(config.paths('identityfile'));
  const usual = isExplicit || named.length > 0 ? [] : found(USUAL_KEYS.map(userFile));
  const sources = [...given, ...named, ...usual];
  const certificates = readCertificates([
    ...config.paths('certificatefile'),
    ...sources.map(({ name }) => `${name}-cert.pub`),
  ]);
  const certified = (key: ParsedKey) => withCertificates(key, certificates);
  const unlocked = unlock([...given, ...named]);
  const keys: Credentials['keys'] = unlocked.flatMap(certified);
  const socket = options.agent ?? usualAgent(config.paths('identityagent')[0]);
  const isLimited = named.length > 0 && config.isOn('identitiesonly');
  // A key that we cannot unlock is often one that the agent holds.
  const hasLockedKey = unlocked.length < given.length + named.length;
  if (socket && (options.agent || hasLockedKey || !(isExplicit || isLimited))) {
    const publicKeys = sources.map(({ name, content }) => publicKeyOf(name, content));
    const areAllKnown = sources.every(({ content }, index) => publicKeys[index] || !content);
    const namedOnly = isLimited && areAllKnown && !options.agent;
    keys.push(agentAt(socket, { named: publicKeys.filter((key) => key !== undefined), namedOnly, certificates }));
  }
  keys.push(...unlock(usual).flatMap(certified));
  return { keys, problems, password, keyboardInteractive };
}

function givenKeys({ privateKey, identityFile = [] }: SshOptions): KeySource[] {
  const files = [identityFile]
    .flat()
    .map((name) => ({ name, content: readLocal(expandHome(name), 'private key', true) }));
  return privateKey === undefined ? files : [{ name: 'ssh.privateKey', content: Buffer.from(privateKey) }, ...files];
}

function usualAgent(setting = 'SSH_AUTH_SOCK'): string | undefined {
  if (setting === 'none') return undefined;
  return /^(\$\w+|SSH_AUTH_SOCK)$/.test(setting) ? process.env[setting.replace('$', '')] : setting;
}

/** Gives the key, or what is wrong with it. */
function parsePrivateKey(content: Buffer, passphrase: string | undefined): ParsedKey | string {
  const [key] = [ssh2.utils.parseKey(content, passphrase)].flat();
  if (key && !(key instanceof Error)) return key.isPrivateKey() ? key : 'is a public key, not a private one';
  return passphrase === undefined
    ? 'needs ssh.passphrase, or is not an OpenSSH, PEM or PuTTY 2 key'
    : 'does not open with this passphrase, or is not an OpenSSH, PEM or PuTTY 2 key';
}
