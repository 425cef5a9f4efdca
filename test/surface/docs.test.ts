import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { expect, it } from 'vitest';
import { typeErrors } from './type-errors.js';

const PAGES = [
  'README.md',
  ...readdirSync('docs', { recursive: true }).flatMap((path) => (path.endsWith('.md') ? join('docs', path) : [])),
];

/** What the snippets under docs/ take as given. Those of the README and examples/ must stand alone. */
const GIVEN = `
  declare const fs: import('afs-ts').Service;
  declare const createService: typeof import('afs-ts').createService;
  declare const grab: typeof import('afs-ts/grab').grab;
  declare const replace: typeof import('afs-ts/modifiers').replace;
  declare const pipeline: typeof import('node:stream/promises').pipeline;
  declare const Readable: typeof import('node:stream').Readable;
  declare const stream: import('node:stream').Readable, signal: AbortSignal;
  declare const html: string, script: string, token: string, orgToken: string, sha256: string;
  declare const oldKey: string, newKey: string;
  declare const database: { exportFrom(offset: number): import('node:stream').Readable };
  type Protocol = import('afs-ts/grab').Protocol;`;

const snippetsOf = (page) => [...readFileSync(page, 'utf8').matchAll(/^```ts\n(.*?)^```/gms)].map(([, code]) => code);

/** Each snippet as a module. Those of the page on testing are one file together. */
function modulesOf(page) {
  const snippets = page.endsWith('testing.md') ? [snippetsOf(page).join('\n')] : snippetsOf(page);
  return snippets.map((code, index) => [`${page.replaceAll('/', '-')}-${index + 1}.ts`, `${code}\nexport {};`]);
}

const examples = (pattern) =>
  readdirSync('examples', { recursive: true }).flatMap((path) => (pattern.test(path) ? resolve('examples', path) : []));

it('type-checks the README and the examples in TypeScript, strictly', () => {
  expect(modulesOf('README.md')).not.toEqual([]);
  expect(typeErrors(modulesOf('README.md'), {}, examples(/\.ts$/))).toBe('');
});

it('type-checks the other pages and the examples in JavaScript', () => {
  const files = [['given.d.ts', GIVEN], ...PAGES.slice(1).flatMap(modulesOf)];
  expect(typeErrors(files, { strict: false, checkJs: true }, examples(/\.[cm]js$/))).toBe('');
});

it('would see a mistake', () => {
  const code = "import { createService } from 'afs-ts'; createService({ s3: { regoin: 'x' } });";
  expect(typeErrors([['wrong.ts', code]], {})).toContain('regoin');
});

it('links only to files and headings that exist', () => {
  const anchorsOf = (page) =>
    (readFileSync(page, 'utf8').match(/(?<=^#+ ).*/gm) ?? []).map((title) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = PAGES.flatMap((page) =>
    [...readFileSync(page, 'utf8').matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].flatMap(
      ([link, path, anchor]) => {
        const target = path ? join(dirname(page), path) : page;
        return existsSync(target) && (!anchor || anchorsOf(target).includes(anchor)) ? [] : `${page} ${link}`;
      },
    ),
  );
  expect(broken).toEqual([]);
});

it('lists every page in the README', () => {
  const readme = readFileSync('README.md', 'utf8');
  expect(PAGES.slice(1).filter((page) => !readme.includes(`(${page})`))).toEqual([]);
});
