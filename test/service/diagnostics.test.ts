import { execFile } from 'node:child_process';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { expect, it, onTestFinished } from 'vitest';
import { createService } from '../../index.js';
import { serve } from '../cli/support.js';
import { setUp } from '../gs/support.js';
import { cleanEnvironment, until } from '../support/cli.js';
import { tempDir } from '../support/files.js';

/** Each message as `[channel, message]`. */
function listen() {
  const heard = [];
  for (const name of ['operation:start', 'operation:end', 'request:start', 'request:end']) {
    const hear = (message) => heard.push([name, message]);
    subscribe(`afs-ts:${name}`, hear);
    onTestFinished(() => void unsubscribe(`afs-ts:${name}`, hear));
  }
  const of = (wanted) => heard.flatMap(([name, message]) => (name === wanted ? message : []));
  return { heard, of };
}

it('publishes each try at a request within its operation', async () => {
  const { fs, server } = await setUp();
  server.fault('insert', { status: 500 });
  const { heard } = listen();
  await fs.upload('gs://bucket/a', 'x');
  expect(heard.map(([channel, { name, error }]) => [channel, name, error?.code])).toEqual([
    ['operation:start', 'upload', undefined],
    ['request:start', 'write', 'UNAVAILABLE'],
    ['request:end', 'write', 'UNAVAILABLE'],
    ['request:start', 'write', undefined],
    ['request:end', 'write', undefined],
    ['operation:end', 'upload', undefined],
  ]);
  expect(heard[1][1].operation).toBe(heard[0][1]);
});

it('ends all that it starts, once', async () => {
  const { fs } = await setUp();
  const { of } = listen();
  await fs.upload('gs://bucket/d/a', Buffer.alloc(3 << 20));
  await fs.copy('gs://bucket/d', 'gs://bucket/e');
  await fs.sync('gs://bucket/d', 'mem://localhost/a.zip/zip://');
  await buffer(await fs.openURL('mem://localhost/a.zip/zip://a'));
  (await fs.openURL('gs://bucket/d/a')).destroy();
  for await (const _ of fs.walk('gs://bucket')) break;
  await fs.delete('gs://bucket/e', { recursive: true });
  await expect(fs.stat('gs://bucket/e')).rejects.toThrow();
  await until(() => of('request:end').length >= of('request:start').length);
  for (const kind of ['operation', 'request']) {
    expect(of(`${kind}:end`)).toHaveLength(of(`${kind}:start`).length);
    expect(new Set([...of(`${kind}:start`), ...of(`${kind}:end`)]).size).toBe(of(`${kind}:start`).length);
  }
  expect(of('operation:end').flatMap(({ name, error }) => (error ? [name, error.code] : []))).toEqual([
    'stat',
    'NOT_FOUND',
  ]);
  expect(of('request:end').map(({ name }) => name)).toEqual(
    expect.arrayContaining(['stat', 'list', 'read', 'write', 'copy', 'delete']),
  );
});

it('publishes no secret', async () => {
  const site = await serve();
  const { heard } = listen();
  const url = `${site.url.replace('//', '//me:hunter2@')}a?token=hunter2`;
  await expect(createService().download(url, { http: { headers: { 'x-key': 'hunter2' } } })).rejects.toThrow();
  expect(heard.at(-1)[1].error.code).toBe('NOT_FOUND');
  expect(JSON.stringify(heard)).not.toContain('hunter2');
});

it('gives OpenTelemetry spans in the example, each under its cause', async () => {
  const site = await serve({ a: 'x' });
  const args = ['examples/tracing.mjs', `${site.url}a`, join(tempDir(), 'a')];
  const { stdout } = await promisify(execFile)(process.execPath, args, { env: cleanEnvironment() });
  const spans = stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  const [job, copy, read] = ['job', 'afs copy', 'afs read'].map((name) => spans.find((span) => span.name === name));
  expect([copy.parent, read.parent, read['url.full']]).toEqual([job.id, copy.id, `${site.url}a`]);
});
