import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

const DECLARATION = /^export (?:async |abstract )?(function\*?|class|const|interface|type) (\w+)/gm;
const RE_EXPORT = /^export (type )?(?:\*|\{([^}]*)\}) from '(.*)\.js';/gm;

/** What a source file exports, followed to where each name is declared. */
export function exportsOf(file) {
  const source = readFileSync(file, 'utf8');
  const [declarations, reExports] = [[...source.matchAll(DECLARATION)], [...source.matchAll(RE_EXPORT)]];
  const own = declarations.map(({ 1: kind, 2: name, index }) => ({
    name,
    isType: kind === 'interface' || kind === 'type',
    isDocumented: /\*\/\n(\/\/.*\n)*$/.test(source.slice(0, index)),
  }));
  const others = reExports.flatMap(([, typesOnly, list, path]) => {
    const all = exportsOf(join(dirname(file), `${path}.ts`)).map((each) =>
      typesOnly ? { ...each, isType: true } : each,
    );
    const names = list?.split(',').flatMap((item) => item.replace(/\btype /, '').trim() || []);
    return names?.map((name) => all.find((each) => each.name === name) ?? notFound(name, file)) ?? all;
  });
  return [...own, ...others];
}

function notFound(name, file) {
  throw new Error(`${file} exports "${name}" in a form that this test cannot follow`);
}
