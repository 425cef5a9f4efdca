import { strict as assert } from 'node:assert';
import { join } from 'node:path';
import { createService } from '../../dist/index.js';
import { bigFile, MB } from '../fixtures.mjs';
import { afs, program } from '../lab.mjs';
import { selfMeasured } from './features.mjs';

const generated = (operation, count) =>
  selfMeasured(
    `${operation}-${count}`,
    `\`${operation}\` ${count.toLocaleString('en')} generated objects`,
    'generated',
    operation,
    count,
  );

const overHttp = (id, work, megabytes, name) => ({
  id,
  work,
  runs: 1,
  async prepare(lab) {
    const file = bigFile(lab.data, megabytes * MB);
    const { url } = await lab.http();
    return {
      afs: program(name, url(file.name)),
      check: (_, { output }) => assert.ok(output),
      note: ({ output }) => output.trim(),
    };
  },
});

const large = (command) => ({
  id: `large-${command}`,
  work: `HTTP 5 GB through \`afs ${command}\`, no link`,
  runs: 1,
  async prepare(lab) {
    const file = bigFile(lab.data, 5000 * MB);
    const [source, dest] = [(await lab.http()).url(file.name), join(lab.out, 'file')];
    return {
      afs: command === 'cat' ? { argv: afs('cat', source), stdout: dest } : afs('cp', source, dest),
      check: () => file.check(dest),
    };
  },
});

export default [
  large('cp'),
  large('cat'),
  {
    id: 'large-s3',
    work: 'HTTP 2 GB into S3, no link',
    runs: 1,
    async prepare(lab) {
      const file = bigFile(lab.data, 2000 * MB);
      const [{ url }, { env, direct }] = [await lab.http(), await lab.s3()];
      const check = async () => file.check(await createService({ s3: direct }).openURL('s3://bench/file'));
      return { afs: { argv: afs('cp', url(file.name), 's3://bench/file'), env }, check };
    },
  },
  overHttp('paused', 'HTTP 512 MB to a consumer that stops for a minute', 512, 'paused'),
  overHttp('leaks', '10,000 opens that are destroyed early', 30, 'leaks'),
  ...['walk', 'copy'].flatMap((operation) => [100_000, 1_000_000].map((count) => generated(operation, count))),
];
