import { hash } from 'node:crypto';
import { homedir, hostname, userInfo } from 'node:os';
import { StorageError } from '../../../src/core/errors.js';
import { oneLine } from '../errors.js';

/** It means nothing to a shell, within any quotes, and no program takes it for an option. */
const PLAIN_NAME = /^[\p{L}\p{N}_:][\p{L}\p{N}_.:@+-]*$/u;
const NAME_TOKENS = 'hknr';

/** What `%h` and its like stand for in the SSH config. */
export type Tokens = Record<string, string>;

export interface Destination {
  /** The host, as the URL has it. */
  alias: string;
  host: string;
  port: string;
  username: string;
  keyAlias?: string;
}

export function tokensOf({ alias, host, port, username, keyAlias = alias }: Destination): Tokens {
  const machine = hostname();
  const local = { d: homedir(), i: String(process.getuid?.() ?? ''), l: machine, L: machine.replace(/\..*/, '') };
  const remote = { h: host, k: keyAlias, n: alias, p: port, r: username };
  return { '%': '%', C: hash('sha1', machine + host + port + username), u: localUser(), ...local, ...remote };
}

export function expandTokens(text: string, tokens: Tokens): string {
  return text.replace(/%(.)/g, (whole, token) => tokens[token] ?? whole);
}

/** A command may hand its words to any number of shells, so no quoting would keep every name text. */
export function expandCommand(text: string, tokens: Tokens): string {
  for (const [, token = ''] of text.matchAll(/%(.)/g)) {
    const name = tokens[token] ?? '';
    if (!NAME_TOKENS.includes(token) || PLAIN_NAME.test(name)) continue;
    const reason = `the name "${oneLine(name)}" cannot go into a command of the SSH config`;
    throw new StorageError('INVALID_ARGUMENT', `${reason}; it may hold letters, digits and _ . : @ + -`);
  }
  return expandTokens(text, tokens);
}

export function localUser(): string {
  try {
    return userInfo().username;
  } catch {
    // In a container, the user often has no entry in /etc/passwd.
    return process.env.USER ?? '';
  }
}
