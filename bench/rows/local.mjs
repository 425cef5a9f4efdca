import { strict as assert } from 'node:assert';
import { manyFiles, warm } from '../fixtures.mjs';
import { afs, here } from '../lab.mjs';

const node = (code) => [process.execPath, '--input-type=module', '-e', code];
const startUp = (id, work, command, must, printed) => ({
  id,
  work,
  by: 'extra',
  must,
  aim: must / 2,
  runs: 21,
  prepare: () => ({
    afs: command,
    peers: { node: node('') },
    check: (name, { output }) => assert.match(output, name === 'afs' ? printed : /^$/),
  }),
});

export default [
  {
    id: 'local',
    work: '20,000 local files of 4 KB',
    must: 1,
    aim: 0.8,
    prepare(lab) {
      const tree = manyFiles(lab.data, 20_000, 4000);
      return {
        afs: afs('cp', tree.path, lab.out),
        peers: { rclone: ['rclone', 'copy', tree.path, lab.out] },
        before: () => warm(tree),
        check: () => tree.check(lab.out),
      };
    },
  },
  startUp(
    'import',
    'Import of `afs-ts`',
    { argv: node("import { createService } from 'afs-ts'; console.log(typeof createService)"), cwd: here('..') },
    40,
    /^function/,
  ),
  startUp('version', '`afs --version`', afs('--version'), 120, /\d+\.\d+/),
];
