import { createHash, createHmac } from 'node:crypto';
import type { ServerHostKeyAlgorithm } from 'ssh2';
import { StorageError } from '../../../src/core/errors.js';
import { oneLine } from '../errors.js';
import type { SshOptions } from '../options.js';
import { expandHome, readLocal, userFile } from './ssh-config.js';

/** For each type of key, best first, the algorithms that sign with it. */
const ALGORITHMS: Record<string, ServerHostKeyAlgorithm[]> = {
  'ssh-ed25519': ['ssh-ed25519'],
  'ecdsa-sha2-nistp256': ['ecdsa-sha2-nistp256'],
  'ecdsa-sha2-nistp384': ['ecdsa-sha2-nistp384'],
  'ecdsa-sha2-nistp521': ['ecdsa-sha2-nistp521'],
  'ssh-rsa': ['rsa-sha2-512', 'rsa-sha2-256', 'ssh-rsa'],
};
const KEY_TYPES = Object.keys(ALGORITHMS);

/** Which keys one host may show. */
export interface HostKeys {
  /** What to offer in the next handshake, most wanted first. */
  algorithms(): ServerHostKeyAlgorithm[];
  /** Why this key is not accepted, if it is not. */
  objection(key: Buffer): StorageError | undefined;
  /** After an objection: whether a new handshake may bring another key that is accepted. */
  tryAnother?(): boolean;
}

interface KnownKey {
  marker?: string;
  key: Buffer;
  /** `file:line` */
  place: string;
}

/** `name` is as in known_hosts: `host`, or `[host]:port`. `configured` gives the paths in the SSH config. */
export function loadHostKeys(name: string, options: SshOptions, configured: (keyword: string) => string[]): HostKeys {
  if (options.hostFingerprint !== undefined) return pinnedKeys(name, [options.hostFingerprint].flat());
  if (options.insecureIgnoreHostKey) return { algorithms: () => algorithmsOf(KEY_TYPES), objection: () => undefined };
  const orElse = (paths: string[], usual: string[]) => (paths.length > 0 ? paths : usual);
  const files =
    options.knownHosts === undefined
      ? [
          ...orElse(configured('userknownhostsfile'), [userFile('known_hosts'), userFile('known_hosts2')]),
          ...orElse(configured('globalknownhostsfile'), ['/etc/ssh/ssh_known_hosts']),
        ].filter((file) => file !== 'none')
      : [options.knownHosts].flat().map(expandHome);
  const known = files.flatMap((file) => readKnownKeys(file, name, options.knownHosts !== undefined));
  return knownKeys(name, known, files[0] ?? 'known_hosts');
}

function pinnedKeys(name: string, pins: readonly string[]): HostKeys {
  const refused = new Set<string>();
  let attempts = 0;
  const untried = () => KEY_TYPES.filter((type) => !refused.has(type));
  return {
    algorithms: () => algorithmsOf(untried()),
    objection(key) {
      if (pins.some((pin) => pin.replace(/=$/, '') === fingerprint(key))) return undefined;
      refused.add(typeOf(key));
      return untrusted(name, key, 'is not the pinned one; if it was changed on purpose, update ssh.hostFingerprint');
    },
    // A fingerprint does not tell the type of its key, and servers have several.
    tryAnother: () => ++attempts < KEY_TYPES.length && untried().length > 0,
  };
}

function knownKeys(name: string, known: KnownKey[], file: string): HostKeys {
  const trusted = known.filter(({ marker }) => !marker);
  const recorded = KEY_TYPES.filter((type) => trusted.some(({ key }) => typeOf(key) === type));
  return {
    algorithms: () => algorithmsOf([...new Set([...recorded, ...KEY_TYPES])]),
    objection(key) {
      const revoked = known.find((each) => each.marker === '@revoked' && each.key.equals(key));
      if (revoked) return untrusted(name, key, `is revoked in ${revoked.place}; tell the server's owner`);
      if (trusted.some((each) => each.key.equals(key))) return undefined;
      const former = trusted.find((each) => typeOf(each.key) === typeOf(key)) ?? trusted[0];
      const why = former
        ? `has changed from the one in ${former.place}; someone may be in between, so replace that line only if the server's owner confirms it`
        : `is unknown; check it with the server's owner, then add it to ${file} (connecting once with ssh does) or set ssh.hostFingerprint`;
      return untrusted(name, key, why);
    },
  };
}

function readKnownKeys(file: string, name: string, required: boolean): KnownKey[] {
  const lines = readLocal(file, 'known_hosts file', required)?.toString().split('\n') ?? [];
  return lines.flatMap((line, index) => {
    const [, marker, hosts, key] = /^\s*(?:(@\S+)\s+)?([^#@\s]\S*)\s+\S+\s+(\S+)/.exec(line) ?? [];
    if (!hosts || !key || !namesHost(hosts, name)) return [];
    return [{ marker, key: Buffer.from(key, 'base64'), place: `${file}:${index + 1}` }];
  });
}

function namesHost(field: string, name: string): boolean {
  const [, salt, hash] = /^\|1\|(.+)\|(.+)$/.exec(field) ?? [];
  if (salt) return createHmac('sha1', Buffer.from(salt, 'base64')).update(name).digest('base64') === hash;
  const matching = field.split(',').filter((pattern) => wildcard(pattern.replace(/^!/, '')).test(name));
  return matching.length > 0 && !matching.some((pattern) => pattern.startsWith('!'));
}

function wildcard(pattern: string): RegExp {
  const escaped = pattern.replace(/[\\^$.+()[\]{}|]/g, '\\$&');
  return new RegExp(`^${escaped.replaceAll('?', '.').replaceAll('*', '.*')}$`, 'i');
}

function algorithmsOf(types: string[]): ServerHostKeyAlgorithm[] {
  return types.flatMap((type) => ALGORITHMS[type] ?? []);
}

function typeOf(key: Buffer): string {
  return key.length < 4 ? '' : key.toString('latin1', 4, 4 + key.readUInt32BE(0));
}

function fingerprint(key: Buffer): string {
  return `SHA256:${createHash('sha256').update(key).digest('base64').replace(/=$/, '')}`;
}

function untrusted(name: string, key: Buffer, why: string): StorageError {
  const shown = `${oneLine(typeOf(key))} ${fingerprint(key)}`;
  return new StorageError('UNAUTHENTICATED', `the host key of ${name} (${shown}) ${why}`);
}
