import { readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { StorageError } from '../../src/core/errors.js';

/** A macro runs to the next empty line. */
const MACRO_OR_COMMENT = /^[ \t]*(macdef\s.*(\r?\n.+)*|#.*)/gm;
const WORD = /"((?:[^"\\]|\\.)*)"|\S+/g;

interface Login {
  /** Absent for the entry `default`. */
  machine?: string;
  username: string;
  password: string;
}

/** The login for `host` in a netrc file. With `true`, that is the user's own, which need not exist. */
export function netrcLogin(file: string | true, host: string): Pick<Login, 'username' | 'password'> | undefined {
  const path = file === true ? process.env.NETRC || join(homedir(), '.netrc') : file;
  let text: string;
  try {
    text = readFileSync(path, 'utf8');
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (file === true && code === 'ENOENT') return undefined;
    throw new StorageError('INVALID_ARGUMENT', `the netrc file ${path} cannot be read (${code})`);
  }
  const logins = parse(text);
  return logins.find(({ machine }) => machine === host) ?? logins.find(({ machine }) => machine === undefined);
}

function parse(text: string): Login[] {
  const matches = text.replace(MACRO_OR_COMMENT, '').matchAll(WORD);
  const words = Array.from(matches, ([bare, quoted]) => quoted?.replace(/\\(.)/g, '$1') ?? bare).values();
  const value = () => words.next().value ?? '';
  const logins: Login[] = [];
  for (const word of words) {
    const last = logins.at(-1);
    if (word === 'machine') logins.push({ machine: value().toLowerCase(), username: '', password: '' });
    else if (word === 'default') logins.push({ username: '', password: '' });
    else if (word === 'login' && last) last.username = value();
    else if (word === 'password' && last) last.password = value();
    else if (word === 'account') value();
  }
  return logins;
}
