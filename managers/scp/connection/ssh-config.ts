import { readdirSync, readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import SSHConfig, { glob } from 'ssh-config';
import { messageOf, StorageError } from '../../../src/core/errors.js';

const MAX_INCLUDE_DEPTH = 16;
const DIRECTIVE = /^\s*(\w+)[\s=]+(\S.*?)\s*$/;
// The parser's `Match` sees these only in this spelling.
const SPELLING: Record<string, string> = { hostname: 'HostName', user: 'User' };

/** The values that an SSH config gives one host, by keyword in lower case. */
export type HostConfig = (keyword: string) => string[];

export const userFile = (name: string) => join(homedir(), '.ssh', name);
export const expandHome = (path: string) => path.replace(/^~(?=$|[/\\])/, () => homedir());

/** Reads a local file that may be missing or closed to us, unless the user named it. `what` is its role, for the error. */
export function readLocal(path: string, what: string, required: boolean): Buffer | undefined {
  try {
    return readFileSync(path);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (!required && (code === 'ENOENT' || code === 'ENOTDIR' || code === 'EACCES')) return undefined;
    throw new StorageError('INVALID_ARGUMENT', `cannot read the ${what} ${path} (${code})`);
  }
}

/** `file` is the `configFile` option. No command in the config is ever run. */
export function readHostConfig(file: string | false | undefined, host: string, user?: string): HostConfig {
  if (file === false) return () => [];
  const path = file === undefined ? userFile('config') : expandHome(file);
  const lines: string[] = [];
  const compute = (...extra: string[]) =>
    SSHConfig.parse([...lines, ...extra].join('\n')).compute(
      { Host: host, User: user },
      { ignoreCase: true, matchExec: false },
    );

  // The parser knows nothing of `Include`, so included files are put in its place.
  const append = (from: string, depth: number) => {
    if (depth > MAX_INCLUDE_DEPTH) throw new Error('its Include lines nest too deeply');
    const text = readLocal(from, 'SSH config', depth === 0 && file !== undefined)?.toString() ?? '';
    for (const line of text.split('\n')) {
      const [, written = '', value = ''] = DIRECTIVE.exec(line) ?? [];
      const keyword = written.toLowerCase();
      if (keyword === 'include') {
        if (!compute('InForce yes').inforce) continue;
        for (const included of includedFiles(value)) {
          append(included, depth + 1);
          lines.push('Match all');
        }
      } else if (keyword && keyword !== 'canonicalizehostname') {
        lines.push(`${SPELLING[keyword] ?? keyword} ${value}`);
      }
    }
  };

  try {
    append(path, 0);
    const values = compute();
    return (keyword) => [values[keyword] ?? []].flat();
  } catch (error) {
    if (error instanceof StorageError) throw error;
    throw new StorageError('INVALID_ARGUMENT', `cannot parse the SSH config ${path}: ${messageOf(error)}`);
  }
}

function includedFiles(value: string): string[] {
  const words = value.replace(/\s#.*/, '').matchAll(/"([^"]*)"|\S+/g);
  return [...words].flatMap(([bare, quoted]) => expandGlob(resolve(userFile(''), expandHome(quoted ?? bare))));
}

function expandGlob(pattern: string): string[] {
  if (!/[*?]/.test(pattern)) return [pattern];
  return expandGlob(dirname(pattern)).flatMap((directory) =>
    namesIn(directory)
      .filter((name) => !name.startsWith('.') && glob([basename(pattern)], name))
      .map((name) => join(directory, name)),
  );
}

function namesIn(directory: string): string[] {
  try {
    return readdirSync(directory).sort();
  } catch {
    return [];
  }
}
