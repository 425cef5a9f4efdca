import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { resolve } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { startGcsServer } from '../servers/gcs/index.mjs';
import { SECRET, startS3Server } from '../servers/s3/index.mjs';
import { installed } from '../support/servers.js';
import { runGuide } from './run-guide.js';

/** A server whose one bucket has this name, and the variables that lead to it. */
async function startS3(bucket) {
  const server = await startS3Server('aws', { bucket });
  onTestFinished(() => server.close());
  const keys = { AWS_ACCESS_KEY_ID: 'TEST', AWS_SECRET_ACCESS_KEY: SECRET };
  return { ...server, env: { AWS_ENDPOINT_URL: server.origin, AWS_REGION: 'us-east-1', ...keys } };
}

const keysOf = ({ objects }) => [...objects.keys()].sort();

const GUIDES = {
  async 'between-clouds.md'(page) {
    const [old, fresh, gs] = [await startS3('logs'), await startS3('new-logs'), await startGcsServer()];
    onTestFinished(() => gs.close());
    gs.createBucket('archive');
    const keys = ['2026/01/app.log', '2026/02/app.log', '2026/02/draft.tmp'];
    for (const key of keys) old.put(key, key);
    const second = { NEW_ENDPOINT: fresh.origin, NEW_KEY: 'NEW', NEW_SECRET: SECRET };
    await runGuide(page, { env: { ...old.env, ...second, STORAGE_EMULATOR_HOST: gs.endpoint } });
    expect(keys.map((key) => String(gs.read('archive', key)))).toEqual(keys);
    expect([keysOf(fresh), keysOf(old)]).toEqual([keys.slice(0, 1), keys.slice(1)]);
  },

  async 'nightly-mirror.md'(page) {
    const s3 = await startS3('backup');
    s3.put('old/2020-01-01/a.jpg', 'a');
    s3.objects.get('old/2020-01-01/a.jpg').modified = new Date('2020-01-01');
    const files = Object.fromEntries(['beach', 'cat', 'dog', 'hill'].map((name) => [`photos/${name}.jpg`, name]));
    await runGuide(page, { files, env: s3.env });
    const mirrored = ['beach', 'dog', 'hill'].map((name) => `current/${name}.jpg`);
    expect(keysOf(s3)).toEqual([...mirrored, expect.stringMatching(/^old\/[\d-]+\/cat\.jpg$/)]);
  },

  async 'other-tools.md'(page) {
    const s3 = await startS3('www');
    s3.put('stale.html', '');
    await runGuide(page, { files: { 'site/index.html': '<h1>Hello</h1>\n', 'site/app.js': '' }, env: s3.env });
    expect(keysOf(s3)).toEqual(['b.txt', 'index.html']);
  },

  /** scripts/check-package/jest.sh runs the page's test for Jest. */
  async 'testing-with-the-faker.md'(page) {
    // The package is a link here, which vitest would compile as if it were the project's own code.
    const config = 'export default { test: { server: { deps: { external: [/\\/dist\\//] } } } };';
    const cwd = await runGuide(page, { files: { 'vitest.config.mjs': config } });
    const args = [resolve('node_modules/vitest/vitest.mjs'), 'run', '--reporter=json', '.test.mjs'];
    const { status, stdout, stderr } = spawnSync(process.execPath, args, { cwd, encoding: 'utf8' });
    expect(status, stdout + stderr).toBe(0);
    expect(JSON.parse(stdout)).toMatchObject({ numPassedTests: 2 });
  },

  async 'web-server.md'(page, { skip }) {
    skip(!installed('curl'));
    const s3 = await startS3('app');
    s3.put('secret.txt', 'secret');
    await runGuide(page, { env: s3.env });
    expect(keysOf(s3)).toEqual(['secret.txt', 'uploads/notes.txt']);
    expect(String(s3.objects.get('secret.txt').data)).toBe('secret');
  },
};

it.for(readdirSync('docs/guides'))('%s does what it says', (name, test) => GUIDES[name](`docs/guides/${name}`, test));
