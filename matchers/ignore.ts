import { checkService } from '../src/core/arguments.js';
import { StorageError } from '../src/core/errors.js';
import { parentPath } from '../src/core/location.js';
import type { Matcher, StorageObject } from '../src/core/object.js';
import type { CallOptions } from '../src/core/options.js';
import { parseUrl, type Url } from '../src/core/parse-url.js';
import { checkOptions, either, listOf, rule, string } from '../src/core/schema.js';
import type { Service } from '../src/core/service.js';
import { readText } from '../src/core/text.js';
import { IgnoreRules } from './ignore-rules.js';
import { defineMatcher } from './matcher.js';

/** Options of `ignoreTree`. */
export interface IgnoreTreeOptions extends CallOptions {
  /** The name of the rule files. Default: `.gitignore`. */
  name?: string;
  /** Further rules for the root, which any rule file outranks, as with git's `info/exclude`. */
  rules?: string | readonly string[];
}

const LISTINGS_AT_ONCE = 16;
const ruleText = either(string, listOf(string));
const fileName = rule('a file name, with no slash', (value) => typeof value === 'string' && /^[^/]+$/.test(value));

/** Picks what git would not ignore under these rules: the text of a `.gitignore` at the root, or its lines. */
export function ignore(rules: string | readonly string[]): Matcher {
  if (!ruleText.accepts(rules)) throw new StorageError('INVALID_ARGUMENT', 'ignore takes text, or a list of lines');
  return toMatcher(new IgnoreRules(linesOf(rules)));
}

/** Like `ignore`, with the rules of a file on any store. They apply from the root of the operation, wherever it lies. */
export async function ignoreFile(fs: Service, url: Url, options: CallOptions = {}): Promise<Matcher> {
  checkService(fs, 'ignoreFile');
  return toMatcher(new IgnoreRules(await readRules(fs, url, options)));
}

/** Picks what git would not ignore under the rule files in and below `root`. Use it for operations on that same root. */
export async function ignoreTree(fs: Service, root: Url, options: IgnoreTreeOptions = {}): Promise<Matcher> {
  checkService(fs, 'ignoreTree');
  const { name = '.gitignore', rules: given = [], ...call } = options;
  checkOptions({ name, rules: given }, { name: fileName, rules: ruleText });
  const rules = new IgnoreRules(linesOf(given));
  const load = parseUrl(root).container ? loadFromOneListing : loadTopDown;
  await load({ fs, rules, call, isRuleFile: (object) => object.type === 'file' && object.name === name }, root);
  return toMatcher(rules);
}

interface Search {
  fs: Service;
  rules: IgnoreRules;
  call: CallOptions;
  isRuleFile(object: StorageObject): boolean;
}

/** Lists each directory once its parent's rules are known, and so never one that is ignored. */
async function loadTopDown({ fs, rules, call, isRuleFile }: Search, root: Url): Promise<void> {
  const pending = [{ url: root, path: '' }];
  const visit = async ({ url, path }: { url: Url; path: string }) => {
    const children = await fs.list(url, { ...call, match: (each) => each.type === 'directory' || isRuleFile(each) });
    const file = children.find(isRuleFile);
    if (file) rules.add(await readRules(fs, file.url, call), path);
    for (const child of children) {
      const placed = { ...child, path: path === '' ? child.path : `${path}/${child.path}` };
      // A bucket's nameless top prefix has the root's own path, and its rules must not pass for the root's.
      if (child.type === 'directory' && placed.path !== '' && !rules.ignores(placed)) pending.push(placed);
    }
  };
  while (pending.length > 0) {
    const visits = pending.splice(-LISTINGS_AT_ONCE).map(visit);
    await Promise.all(visits).finally(() => Promise.allSettled(visits));
  }
}

/** For an archive, where each listing would read the whole directory, or the whole file. */
async function loadFromOneListing({ fs, rules, call, isRuleFile }: Search, root: Url): Promise<void> {
  const files = await fs.list(root, { ...call, recursive: true, match: isRuleFile });
  for (const file of files.sort((a, b) => a.path.length - b.path.length)) {
    const path = parentPath(file.path);
    if (path !== '' && rules.ignores({ ...file, path, type: 'directory' })) continue;
    rules.add(await readRules(fs, file.url, call), path);
  }
}

async function readRules(fs: Service, url: Url, options: CallOptions): Promise<string[]> {
  return (await readText(fs, url, options)).split('\n');
}

function linesOf(rules: string | readonly string[]): string[] {
  return [rules].flat().flatMap((text) => text.replace(/^\ufeff|\r$/g, '').split(/\r?\n/));
}

function toMatcher(rules: IgnoreRules): Matcher {
  return defineMatcher((object) => !rules.ignores(object), { prune: (directory) => rules.ignores(directory) });
}
