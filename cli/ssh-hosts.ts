import { readdirSync, readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';

const DIRECTIVE = /^[ \t]*(host|include)[ \t=]+(.*?)(?:[ \t]#.*)?$/gim;
const WORD = /"([^"]*)"|'([^']*)'|(?:\\ |\S)+/g;

/**
 * Whether a `Host` line of the SSH config, or of a file that it includes, names `host`. A pattern that has no letter or
 * digit, such as `*`, names none.
 */
export function isSshHost(host: string, configFile = '~/.ssh/config'): boolean {
  // The loop also takes the files that are added to the set meanwhile, each once.
  const files = new Set([resolve(expandHome(configFile))]);
  for (const file of files) {
    for (const [, keyword = '', value = ''] of orElse('', () => readFileSync(file, 'utf8')).matchAll(DIRECTIVE)) {
      const words = [...value.matchAll(WORD)].map(
        ([bare, double, single]) => double ?? single ?? bare.replaceAll('\\ ', ' '),
      );
      if (keyword.toLowerCase() === 'include') for (const each of words.flatMap(includedFiles)) files.add(each);
      else if (names(words, host)) return true;
    }
  }
  return false;
}

function names(patterns: readonly string[], host: string): boolean {
  const matching = patterns.filter((pattern) => matches(pattern.replace(/^!/, ''), host));
  return matching.some((pattern) => /\w/.test(pattern)) && !matching.some((pattern) => pattern.startsWith('!'));
}

function matches(pattern: string, text: string): boolean {
  const source = pattern.replace(/\[(!?)([\w.-]+)\]|\W/g, (sign, not, set) =>
    set ? `[${not && '^'}${set}]` : ({ '*': '.*', '?': '.' }[sign] ?? `\\${sign}`),
  );
  return new RegExp(`^${source}$`, 'i').test(text);
}

function includedFiles(pattern: string): string[] {
  const filled = pattern.replace(/\$\{(\w+)\}/g, (whole, name) => process.env[name] ?? whole);
  const path = resolve(homedir(), '.ssh', expandHome(filled));
  if (!/[*?[]/.test(path)) return [path];
  const isVisible = (name: string) => !name.startsWith('.') || basename(path).startsWith('.');
  return includedFiles(dirname(path)).flatMap((directory) =>
    orElse([], () => readdirSync(directory)).flatMap((name) =>
      isVisible(name) && matches(basename(path), name) ? join(directory, name) : [],
    ),
  );
}

function expandHome(path: string): string {
  return path.replace(/^~(?=$|[/\\])/, () => homedir());
}

/** What cannot be read names no host. */
function orElse<Value>(nothing: Value, read: () => Value): Value {
  try {
    return read();
  } catch {
    return nothing;
  }
}
