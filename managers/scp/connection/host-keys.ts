import { createHash, createHmac, randomBytes } from 'node:crypto';
import { appendFileSync, mkdirSync } from 'node:fs';
import { dirname } from 'node:path';
import type { ServerHostKeyAlgorithm } from 'ssh2';
import { StorageError } from '../../../src/core/errors.js';
import { oneLine } from '../errors.js';
import type { SshOptions } from '../options.js';
import { expandHome, readLocal, userFile } from './local-files.js';
import { matchesList } from './patterns.js';
import type { HostConfig } from './ssh-config.js';

/** For each type of key, best first, the algorithms that sign with it. */
const ALGORITHMS: Record<string, ServerHostKeyAlgorithm[]> = {
  'ssh-ed25519': ['ssh-ed25519'],
  'ecdsa-sha2-nistp256': ['ecdsa-sha2-nistp256'],
  'ecdsa-sha2-nistp384': ['ecdsa-sha2-nistp384'],
  'ecdsa-sha2-nistp521': ['ecdsa-sha2-nistp521'],
  'ssh-rsa': ['rsa-sha2-512', 'rsa-sha2-256', 'ssh-rsa'],
  'ssh-dss': ['ssh-dss'],
};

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

/** Where a host's keys are recorded, and what to do with one that is not. */
interface Records {
  /** The keys under the host's own name. */
  known: KnownKey[];
  /** The keys under its name without the port. They vouch for it too, but never against it. */
  portless: KnownKey[];
  file: string | undefined;
  acceptsNew: boolean;
  hashesNames: boolean;
}

export function loadHostKeys(options: SshOptions, config: HostConfig): HostKeys {
  const { host, port, keyAlias } = config.destination;
  const bareName = (keyAlias ?? host).toLowerCase();
  const name = keyAlias !== undefined || Number(port) === 22 ? bareName : `[${bareName}]:${port}`;
  const wantsDsa = /^(?!-).*ssh-dss/.test(config.word('hostkeyalgorithms') ?? '');
  const types = Object.keys(ALGORITHMS).filter((type) => wantsDsa || type !== 'ssh-dss');
  if (options.hostFingerprint !== undefined) return pinnedKeys(name, types, [options.hostFingerprint].flat());
  if (options.insecureIgnoreHostKey) return { algorithms: () => algorithmsOf(types), objection: () => undefined };

  const orElse = (paths: string[], usual: string[]) =>
    (paths.length > 0 ? paths : usual).filter((path) => path !== 'none');
  const given = options.knownHosts === undefined ? undefined : [options.knownHosts].flat().map(expandHome);
  const own = given ?? orElse(config.paths('userknownhostsfile'), [userFile('known_hosts'), userFile('known_hosts2')]);
  const files = given ?? [...own, ...orElse(config.paths('globalknownhostsfile'), ['/etc/ssh/ssh_known_hosts'])];
  const acceptsNew = options.acceptNewHostKey ?? config.word('stricthostkeychecking')?.toLowerCase() === 'accept-new';
  const keysOf = (each: string) => files.flatMap((file) => readKnownKeys(file, each, !!given && !acceptsNew));
  const portless = name === bareName ? [] : keysOf(bareName);
  const hashesNames = config.isOn('hashknownhosts');
  return knownKeys(name, types, { known: keysOf(name), portless, file: own[0], acceptsNew, hashesNames });
}

function pinnedKeys(name: string, types: string[], pins: readonly string[]): HostKeys {
  const refused = new Set<string>();
  let attempts = 0;
  const untried = () => types.filter((type) => !refused.has(type));
  return {
    algorithms: () => algorithmsOf(untried()),
    objection(key) {
      if (pins.some((pin) => pin.replace(/=$/, '') === fingerprint(key))) return undefined;
      refused.add(typeOf(key));
      return untrusted(name, key, 'is not the pinned one; if it was changed on purpose, update ssh.hostFingerprint');
    },
    // A fingerprint does not tell the type of its key, and servers have several.
    tryAnother: () => ++attempts < types.length && untried().length > 0,
  };
}

function knownKeys(name: string, types: string[], records: Records): HostKeys {
  const { known, portless, file, acceptsNew, hashesNames } = records;
  const trusted = known.filter(({ marker }) => !marker);
  const vouching = () => (trusted.length > 0 ? trusted : portless.filter(({ marker }) => !marker));
  const isRecorded = (type: string) => vouching().some(({ key }) => typeOf(key) === type);
  return {
    algorithms: () => algorithmsOf([...new Set([...types.filter(isRecorded), ...types])]),
    objection(key) {
      const revoked = [...known, ...portless].find((each) => each.marker === '@revoked' && each.key.equals(key));
      if (revoked) return untrusted(name, key, `is revoked in ${revoked.place}; tell the server's owner`);
      if (vouching().some((each) => each.key.equals(key))) return undefined;
      if (acceptsNew && trusted.length === 0 && types.includes(typeOf(key))) {
        const failure = file === undefined ? undefined : record(file, name, key, hashesNames);
        if (!failure) trusted.push({ key, place: 'the first connection' });
        return failure;
      }
      const former = trusted.find((each) => typeOf(each.key) === typeOf(key)) ?? trusted[0];
      const why = former
        ? `has changed from the one in ${former.place}; someone may be in between, so replace that line only if the server's owner confirms it`
        : `is unknown; check it with the server's owner, then add it to ${file ?? 'known_hosts'} (connecting once with ssh does) or set ssh.hostFingerprint`;
      return untrusted(name, key, why);
    },
  };
}

/** Gives an objection if it cannot, since every later key would then be new as well. */
function record(file: string, name: string, key: Buffer, hashesNames: boolean): StorageError | undefined {
  if (readKnownKeys(file, name, false).some((each) => each.key.equals(key))) return undefined;
  const salt = randomBytes(20).toString('base64');
  // Written out, a name with a comma or a wildcard would vouch for other hosts.
  const field = hashesNames || /[^\w.:[\]-]/.test(name) ? `|1|${salt}|${hashName(name, salt)}` : name;
  const isLineOpen = /[^\n]$/.test(String(readLocal(file, 'known_hosts file', false) ?? ''));
  try {
    mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
    appendFileSync(file, `${isLineOpen ? '\n' : ''}${field} ${typeOf(key)} ${key.toString('base64')}\n`);
    return undefined;
  } catch (error) {
    return untrusted(name, key, `is new, and cannot be added to ${file} (${(error as NodeJS.ErrnoException).code})`);
  }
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
  return salt ? hashName(name, salt) === hash : matchesList(field.split(','), name, 'i');
}

function hashName(name: string, salt: string): string {
  return createHmac('sha1', Buffer.from(salt, 'base64')).update(name).digest('base64');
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
