import {
  boolean,
  bytes,
  callback,
  either,
  integer,
  listOf,
  oneOf,
  rule,
  type SchemaOf,
  string,
} from '../../src/core/schema.js';

/** What a server asks in keyboard-interactive authentication. */
export interface SshChallenge {
  host: string;
  instructions: string;
  /** `echo` is false for a secret. */
  prompts: { prompt: string; echo: boolean }[];
}

/** Options for `scp://`, `sftp://` and `ssh://` URLs. The URL overrides them, and they override the SSH config. */
export interface SshOptions {
  /** Default: `User` in the SSH config, or the local user. */
  username?: string;
  /** Also answers a keyboard-interactive request for one secret. */
  password?: string;
  /** Paths of private keys. Default: `IdentityFile` in the SSH config, or the usual keys in `~/.ssh`. */
  identityFile?: string | readonly string[];
  /** The content of a private key file. */
  privateKey?: string | Uint8Array;
  /** Unlocks encrypted keys. */
  passphrase?: string;
  /** The agent's socket, or false for no agent. Default: `SSH_AUTH_SOCK`, unless a key or password is given. */
  agent?: string | false;
  /** Gives one answer for each prompt. A host that needs it gets one connection at a time. */
  keyboardInteractive?(challenge: SshChallenge): readonly string[] | Promise<readonly string[]>;
  /** Paths of known_hosts files. Default: those of the SSH config, or the user's and the system's. */
  knownHosts?: string | readonly string[];
  /** The host keys to accept in place of known_hosts, as `ssh-keygen -l` prints them: `SHA256:…`. */
  hostFingerprint?: string | readonly string[];
  /** Accept the key of a host that has none in known_hosts, and add it there. Default: whether the SSH config has `StrictHostKeyChecking accept-new`. */
  acceptNewHostKey?: boolean;
  /** Accept any host key. Whoever is on the network path can then read and change everything. */
  insecureIgnoreHostKey?: boolean;
  /** The SSH config to read, or false for none. Default: `~/.ssh/config`, and then the system's. */
  configFile?: string | false;
  /** Hosts to go through, as `[user@]host[:port]` with commas between, or `none`. Default: `ProxyJump` in the SSH config. */
  proxyJump?: string;
  /** Default: `sftp` where the server has it, and otherwise `scp`. */
  protocol?: 'sftp' | 'scp';
  /**
   * With false, a file is written under its own name, for an SFTP server that forbids renaming. A write that fails then
   * leaves part of the new file in place of the old. Links and conditional writes are still staged. Default: true.
   */
  staging?: boolean;
  /** The most connections to one host. Default: 8. */
  connections?: number;
  /** The most SFTP requests in flight on one connection; 1 for a server that cannot overlap them. Default: no limit. */
  window?: number;
  /** Milliseconds of silence before a connection is probed; three unanswered probes close it. 0 for never. Default: 15,000. */
  keepalive?: number;
}

declare module '../../src/core/options.js' {
  interface StoreOptions {
    ssh?: SshOptions;
  }
}

const paths = either(string, listOf(string));
const pathOrFalse = either(string, oneOf(false));
const fingerprint = rule(
  'a fingerprint as ssh-keygen -l prints it (SHA256:…)',
  (value) => typeof value === 'string' && /^SHA256:[A-Za-z0-9+/]{43}=?$/.test(value),
);

export const sshSchema: SchemaOf<SshOptions> = {
  username: string,
  password: string,
  identityFile: paths,
  privateKey: either(string, bytes),
  passphrase: string,
  agent: pathOrFalse,
  keyboardInteractive: callback,
  knownHosts: paths,
  hostFingerprint: either(fingerprint, listOf(fingerprint)),
  acceptNewHostKey: boolean,
  insecureIgnoreHostKey: boolean,
  configFile: pathOrFalse,
  proxyJump: string,
  protocol: oneOf('sftp', 'scp'),
  staging: boolean,
  connections: integer(1, 64),
  window: integer(1),
  keepalive: integer(0, 2 ** 31 - 1),
};
