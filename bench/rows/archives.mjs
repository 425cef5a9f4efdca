import { strict as assert } from 'node:assert';
import { execFileSync } from 'node:child_process';
import { mkdirSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { MB, manyFiles } from '../fixtures.mjs';
import { afs, here } from '../lab.mjs';

const FORMATS = {
  zip: {
    scheme: 'zip',
    pack: (archive) => ['zip', '-qry', archive, '.'],
    unpack: (archive, dir) => ['unzip', '-q', archive, '-d', dir],
  },
  'tar.gz': {
    scheme: 'tar',
    pack: (archive) => ['tar', 'czf', archive, '.'],
    unpack: (archive, dir) => ['tar', 'xzf', archive, '-C', dir],
  },
};
const run = ([command, ...args], cwd) => execFileSync(command, args, { cwd });
const peer = (argv) => ({ [argv[0]]: argv });
const thousands = (count) => count.toLocaleString('en');

const extraction = (id, what, format, treeOf, targets) => ({
  id: `extract-${format}-${id}`,
  work: `Extract a ${format} of ${what}`,
  ...targets,
  prepare(lab) {
    const { pack, unpack } = FORMATS[format];
    const tree = treeOf(lab);
    const archive = join(lab.data, `${id}.${format}`);
    run(pack(archive), tree.path);
    return {
      afs: afs('cp', '--extract', archive, lab.out),
      peers: peer(unpack(archive, lab.out)),
      check: () => tree.check(lab.out),
    };
  },
});

const extract = (format, count, targets) =>
  extraction(count, `${thousands(count)} files`, format, (lab) => manyFiles(lab.data, count, 4000), targets);

const MODULES = here('../node_modules');
const modules = () => ({ path: MODULES, check: (copy) => run(['diff', '-r', '--no-dereference', MODULES, copy]) });

const packing = (id, what, format, treeOf, targets) => ({
  id: `pack-${format}-${id}`,
  work: `Pack a ${format} of ${what}`,
  ...targets,
  prepare(lab) {
    const { scheme, pack, unpack } = FORMATS[format];
    const tree = treeOf(lab);
    const [archive, back] = [join(lab.out, `all.${format}`), join(lab.out, 'back')];
    const [tool, ...args] = pack(archive);
    return {
      afs: afs('cp', tree.path, `${archive}/${scheme}://localhost/`),
      peers: { [tool]: ['env', '-C', tree.path, tool, ...args] },
      check() {
        mkdirSync(back);
        run(unpack(archive, back));
        tree.check(back);
      },
    };
  },
});

const packMany = (format, count, targets) =>
  packing(count, `${thousands(count)} files`, format, (lab) => manyFiles(lab.data, count, 4000), targets);

/** Packs one sparse file of 5 GB, and unpacks it again. Zeros compress past the expansion limit, which is raised. */
const huge = (format) => ({
  id: `huge-${format}`,
  work: `Pack and unpack a 5 GB entry, ${format}`,
  runs: 1,
  prepare(lab) {
    const source = join(lab.scratch, 'zeros');
    writeFileSync(source, '');
    truncateSync(source, 5000 * MB);
    const inside = `${join(lab.out, `huge.${format}`)}/${FORMATS[format].scheme}://localhost/zeros`;
    const config = lab.config({ [lab.out]: { limits: { archiveExpansion: 5000 } } });
    const script = 'set -eo pipefail; a=$1 b=$2; shift 2; "$@" cp "$a" "$b"; "$@" cat "$b" | cmp - "$a"';
    return {
      afs: { argv: ['bash', '-c', script, 'bash', source, inside, ...afs()], env: { AFS_CONFIG: config } },
      check: () => assert.ok(statSync(join(lab.out, `huge.${format}`)).size > MB),
    };
  },
});

export default [
  ...Object.keys(FORMATS).map((format) => extract(format, 20_000, { must: 2, aim: 1.2 })),
  ...Object.keys(FORMATS).map((format) => extraction('modules', 'our `node_modules`', format, modules)),
  packMany('zip', 10_000, { must: 2 }),
  packing('modules', 'our `node_modules`', 'tar.gz', modules, { must: 1, runs: 1 }),
  // These are judged by their peak RSS.
  ...Object.keys(FORMATS).flatMap((format) => [
    extract(format, 100_000, { runs: 1 }),
    packMany(format, 100_000, { runs: 1 }),
  ]),
  ...Object.keys(FORMATS).map(huge),
];
