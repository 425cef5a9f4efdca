import { execFileSync } from 'node:child_process';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { createService } from '../../index.js';
import { ignore, ignoreFile, ignoreTree } from '../../matchers/index.js';
import { tempDir } from '../support/files.js';
import { installed } from '../support/servers.js';
import { at, picked } from './support.js';

const fs = createService();

function plant(files, root = tempDir()) {
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), content);
  }
  return root;
}

async function kept(root, match) {
  const objects = await fs.list(root, { recursive: true, match });
  return objects.flatMap(({ type, path }) => (type === 'directory' ? [] : [path])).sort();
}

describe('ignore', () => {
  it.each([
    ['includes nothing again under an ignored directory', 'build\n!keep.log', ['keep.log'], ['build/keep.log']],
    ['includes again beside ignored files', 'build/*\n!keep.log', ['build/keep.log', 'build/'], ['build/a']],
    ['anchors at a leading or middle slash', '/a\nb/c', ['x/a', 'x/b/c'], ['a', 'b/c']],
    ['takes a last slash for directories alone', 'a/', ['a'], ['a/', 'x/a/b']],
    ['drops trailing spaces unless escaped', 'a  \nb\\ ', ['a ', 'b'], ['a', 'b ']],
    ['has no braces or extglobs', '{a,b}\n+(c)', ['a', 'c'], ['{a,b}', '+(c)']],
    ['keeps case', '*.LOG', ['a.log'], ['.a.LOG']],
    ['takes a BOM and CRLF', '\ufeffa\r\nb\r\n', ['c'], ['a', 'b']],
    ['keeps a carriage return that is part of a rule', 'Icon\r\r\n', ['Icon/a'], ['Icon\r']],
    ['takes the odd keys of buckets', 'x/\n/a/b', ['../a', './b', '/a', 'a//b', '__proto__'], ['x//a', '../x/a']],
  ])('%s', (_, rules, yes, no) => {
    expect(picked(ignore(rules), [...yes, ...no])).toEqual(yes);
  });

  it('answers alike however many paths it has seen', () => {
    const matcher = ignore(['*0', '!*00']);
    const paths = Array.from({ length: 25_000 }, (_, i) => `d/${i + 1}`);
    expect(picked(matcher, paths)).toHaveLength(25_000 - 2500 + 250);
  });

  it('refuses what is not text', () => {
    expect(() => ignore([1])).toThrow(expect.objectContaining({ code: 'INVALID_ARGUMENT' }));
  });
});

describe('ignoreFile', () => {
  const text = 'é.txt\r\n# note\r\n*.log \r\n!keep.log';

  it.each([
    ['UTF-8', Buffer.from(text)],
    ['UTF-8 with a BOM', Buffer.from(`\ufeff${text}`)],
    ['UTF-16LE', Buffer.from(`\ufeff${text}`, 'utf16le')],
    ['UTF-16BE', Buffer.from(`\ufeff${text}`, 'utf16le').swap16()],
  ])('reads %s', async (_, rules) => {
    const matcher = await ignoreFile(fs, join(plant({ rules }), 'rules'));
    expect(picked(matcher, ['é.txt', 'a.log', 'keep.log', 'a'])).toEqual(['keep.log', 'a']);
  });

  it.each(['Icon\r\r\n', 'Icon[\r]\n'])('does not take the macOS rule %j for "Icon"', async (rules) => {
    const matcher = await ignoreFile(fs, join(plant({ rules }), 'rules'));
    expect(picked(matcher, ['Icon/a', 'Icon\r'])).toEqual(['Icon/a']);
  });

  it('fails on a file that is missing or too large', async () => {
    const root = plant({ rules: 'a\n'.repeat(100) });
    await expect(ignoreFile(fs, join(root, 'none'))).rejects.toMatchObject({ code: 'NOT_FOUND' });
    await expect(ignoreFile(fs, join(root, 'rules'), { limits: { textFile: 100 } })).rejects.toMatchObject({
      code: 'LIMIT_EXCEEDED',
      message: expect.stringContaining('textFile'),
    });
  });
});

describe('ignoreTree', () => {
  const files = {
    '.gitignore': '**/vendor/\nbuild',
    'a/.gitignore': '!vendor\n/top',
    'a/vendor/kept': '',
    'a/top': '',
    'a/b/top': '',
    'b/vendor/lost': '',
    'build/.gitignore': Buffer.from([0x21, 0x2a, 0x0a, 0xff]),
    'build/lost': '',
  };
  const expected = ['.gitignore', 'a/.gitignore', 'a/b/top', 'a/vendor/kept'];

  it('lets a nested file outrank those above, and reads none in an ignored directory', async () => {
    const root = plant(files);
    expect(await kept(root, await ignoreTree(fs, root))).toEqual(expected);
  });

  it.skipIf(!installed('tar'))('works inside an archive', async () => {
    const archive = join(tempDir(), 'a.tgz');
    execFileSync('tar', ['czf', archive, '-C', plant(files), '.']);
    const root = `${archive}/tar://localhost/`;
    expect(await kept(root, await ignoreTree(fs, root))).toEqual(expected);
  });

  it('takes another file name and further rules, and follows no link to a rule file', async () => {
    const root = plant({ '.afsignore': '!b.tmp', '.gitignore': '*', 'd/a': '' });
    symlinkSync('../.gitignore', join(root, 'd/.afsignore'));
    const matcher = await ignoreTree(fs, root, { name: '.afsignore', rules: ['*.tmp'] });
    expect(picked(matcher, ['a.tmp', 'b.tmp', 'd/a'])).toEqual(['b.tmp', 'd/a']);
  });
});

describe.skipIf(!installed('git'))('beside git', () => {
  const directory = fc.constantFrom('a', 'b', 'A', '.a', 'à', '[a]', 'a b', '!a', '#a', '*', 'a ', 'a\\b');
  const file = fc.constantFrom('c', 'C', 'a.c', 'é', 'c ', '#c', '!c', '{c}', 'c\nd', ']', '-');
  const directories = (most) => fc.array(fc.oneof(fc.constantFrom('a', 'b'), directory), { maxLength: most });
  const path = fc.tuple(directories(3), file).map((parts) => parts.flat().join('/'));
  const segment = fc.oneof(
    fc.constantFrom('a', 'b', 'c', '*', '**'),
    directory,
    fc.constantFrom(
      '?',
      '??',
      '*.c',
      '**c',
      '***',
      'a*',
      '[a-c]',
      '[!a]',
      '[^c]',
      '[]]',
      '[c-a]',
      '[a',
      '[[:upper:]]',
      '[é]?',
    ),
    fc.constantFrom('\\*', '\\#c', '\\!c', 'c\\ ', '\\[a]', 'a\\\\b', '{c}', 'é', 'c?d', 'c\\', '.', ''),
  );
  const rule = fc
    .tuple(
      fc.constantFrom('', '', '', '!', '!', '/', '!/'),
      fc.oneof(
        segment,
        fc.array(segment, { minLength: 1, maxLength: 3 }).map((parts) => parts.join('/')),
      ),
      fc.constantFrom('', '', '', '/', ' ', '/ '),
    )
    .map((parts) => parts.join(''));
  const ruleFile = fc.tuple(
    directories(2).map((parts) => [...parts, '.gitignore'].join('/')),
    fc.array(rule, { minLength: 1, maxLength: 5 }).map((lines) => lines.join('\n')),
  );
  const tree = fc.tuple(
    fc.array(path, { minLength: 15, maxLength: 25 }),
    fc.array(ruleFile, { minLength: 1, maxLength: 4 }),
  );

  it('keeps the same files of generated trees with nested rules', async () => {
    const root = tempDir();
    for (const [i, [paths, ruleFiles]] of fc.sample(tree, { seed: 7, numRuns: 150 }).entries()) {
      plant(Object.fromEntries([...paths.map((each) => [each, '']), ...ruleFiles]), join(root, `tree${i}`));
    }
    const git = (...args) =>
      execFileSync('git', ['--git-dir', store, '--work-tree', root, ...args], {
        cwd: root,
        stdio: 'pipe',
        maxBuffer: 1e8,
      });
    const store = tempDir();
    git('init');
    const listing = git(
      '-c',
      'core.ignoreCase=false',
      'ls-files',
      '-z',
      '--others',
      '--exclude-per-directory=.gitignore',
    );
    const byGit = String(listing).split('\0').slice(0, -1).sort();
    const all = await kept(root);
    expect(byGit.length / all.length).toBeLessThan(0.9);

    const matcher = await ignoreTree(fs, root);
    expect(await kept(root, matcher)).toEqual(byGit);
    // As on a flat listing, where no directory is asked about first.
    expect(all.filter((each) => matcher(at(each)))).toEqual(byGit);
  });
});
