import { readdirSync, statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { StorageError } from '../../../src/core/errors.js';
import { expandHome, readLocal, userFile } from './local-files.js';

const SYSTEM_FOLDER = process.platform === 'win32' ? join(process.env.ProgramData ?? '', 'ssh') : '/etc/ssh';
const MAX_INCLUDE_DEPTH = 16;
const DIRECTIVE = /^\s*(\w+)(?:\s*=|\s)\s*(\S.*?)\s*$/;
const WORD = /#.*|(?:\\.|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|[^\s"'])+|["']/g;
const QUOTING = /\\(["'\\ ])|"((?:\\.|[^"\\])*)"|'((?:\\.|[^'\\])*)'/g;
const WRITABLE_BY_ALL = 0o002;

/** One line of an SSH config. */
export interface Directive {
  /** In lower case. */
  keyword: string;
  /** The rest of the line, as it is written. */
  text: string;
  /** `file:line` */
  place: string;
  /** Whether other users could have written it. */
  isExposed: boolean;
  /** For `Include`: the lines of each file. */
  included?: Directive[][];
}

/** The lines of each file that ssh would read. `file` is the `configFile` option. */
export function readConfigFiles(file: string | false | undefined): Directive[][] {
  if (file === false) return [];
  if (file !== undefined) return [readFile(expandHome(file), userFile(''), 0, true)];
  return [readFile(userFile('config'), userFile('')), readFile(join(SYSTEM_FOLDER, 'ssh_config'), SYSTEM_FOLDER)];
}

/** The arguments, without their quotes and a closing comment. */
export function wordsOf({ text, place }: Pick<Directive, 'text' | 'place'>): string[] {
  const words = (text.match(WORD) ?? []).filter((word) => !word.startsWith('#'));
  if (words.some((word) => /^["']$/.test(word))) throw badConfig(place, 'a quote is not closed');
  return words.map((word) =>
    word.replace(QUOTING, (_, escaped, double, single) => escaped ?? (double ?? single).replace(/\\(["'\\])/g, '$1')),
  );
}

export function badConfig(place: string, reason: string): StorageError {
  return new StorageError('INVALID_ARGUMENT', `cannot use the SSH config ${place}: ${reason}`);
}

/** `folder` is where a relative `Include` starts. */
function readFile(path: string, folder: string, depth = 0, isNamed = false): Directive[] {
  if (depth > MAX_INCLUDE_DEPTH) throw badConfig(path, 'its Include lines nest too deeply');
  const content = readLocal(path, 'SSH config', isNamed);
  if (!content) return [];
  const isExposed = !isNamed && othersMayWrite(path);
  return String(content)
    .split('\n')
    .flatMap((line, index) => {
      const [, keyword, text] = DIRECTIVE.exec(line) ?? [];
      if (!keyword || !text) return [];
      const directive = { keyword: keyword.toLowerCase(), text, place: `${path}:${index + 1}`, isExposed };
      if (directive.keyword !== 'include') return directive;
      const paths = wordsOf(directive).flatMap((word) =>
        expandGlob(resolve(folder, expandHome(expandVariables(word)))),
      );
      return { ...directive, included: paths.map((each) => readFile(each, folder, depth + 1)) };
    });
}

export function expandVariables(text: string): string {
  return text.replace(/\$\{(\w+)\}/g, (whole, name) => process.env[name] ?? whole);
}

function othersMayWrite(path: string): boolean {
  if (!process.getuid) return false;
  const { uid, mode } = statSync(path);
  return (uid !== 0 && uid !== process.getuid()) || (mode & WRITABLE_BY_ALL) !== 0;
}

function expandGlob(pattern: string): string[] {
  if (!/[*?[]/.test(pattern)) return [pattern];
  const source = basename(pattern).replace(/\[(!?)([\w.-]+)\]|\W/g, (sign, not, set) => {
    if (set) return `[${not && '^'}${set}]`;
    return { '*': '.*', '?': '.' }[sign] ?? `\\${sign}`;
  });
  const wanted = new RegExp(`^${source.startsWith('\\.') ? '' : '(?!\\.)'}${source}$`);
  return expandGlob(dirname(pattern)).flatMap((directory) =>
    namesIn(directory).flatMap((name) => (wanted.test(name) ? join(directory, name) : [])),
  );
}

function namesIn(directory: string): string[] {
  try {
    return readdirSync(directory).sort();
  } catch {
    return [];
  }
}
