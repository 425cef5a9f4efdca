import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, it, onTestFinished, vi } from 'vitest';
import { conformance } from '../../faker/conformance/index.js';
import { createService } from '../../index.js';
import { createMemManager } from '../../managers/mem/manager.js';

const url = 'mem://localhost/';

/** The suite's cases by name, as a runner gets them. */
function casesFor(setup) {
  const cases = new Map();
  const declare = (name, body) => {
    expect(cases.has(name)).toBe(false);
    cases.set(name, body);
  };
  conformance({ describe: (_, body) => body(), it: declare, setup });
  return cases;
}

it('runs under node:test, with reasons for its skips', async () => {
  const built = (path) => JSON.stringify(new URL(`../../dist/${path}`, import.meta.url));
  const script = `
    import { describe, it } from 'node:test';
    import { createService } from ${built('index.js')};
    import { conformance } from ${built('faker/conformance/index.js')};
    conformance({ describe, it, setup: () => ({ fs: createService(), url: '${url}' }) });`;
  const flags = ['--test-reporter=tap', '--input-type=module', '-e', script];
  const { stdout } = await promisify(execFile)(process.execPath, flags);
  expect(stdout).toMatch(/keeps a doubled slash in a key # SKIP the store is not one of prefixes/);
  expect(stdout).toMatch(/# pass \d{3}\n# fail 0\n/);
});

it('declares no parameter, and prints a skip where the runner gives no context', async () => {
  const stderr = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  onTestFinished(() => stderr.mockRestore());
  const teardown = vi.fn();
  const cases = casesFor(() => ({ fs: createService(), url, teardown, skip: { 'reads ranges': 'it has none' } }));
  await cases.get('reads ranges')();
  expect(cases.get('reads ranges')).toHaveLength(0);
  expect(stderr).toHaveBeenCalledWith('Skipped "reads ranges": it has none\n');
  expect(teardown).toHaveBeenCalledOnce();
});

it('refuses to skip a case that does not exist', async () => {
  const cases = casesFor(() => ({ fs: createService(), url, skip: { 'reads rangs': 'typo' } }));
  await expect(cases.get('reads ranges')()).rejects.toThrow(/no case has that name/);
});

it.each([
  ['writes only if absent', 'write', (real, at, data, call) => real(at, data, { ...call, ifAbsent: false })],
  ['keeps mode, or refuses it', 'write', (real, at, data, call) => real(at, data, { ...call, attributes: {} })],
  ['reads ranges', 'read', async (real, at, call) => ({ ...(await real(at, call)), offset: 0 })],
  ['deletes one file', 'delete', async () => []],
  [
    'changes nothing when the source fails',
    'startUpload',
    async (real, at, call) => Object.assign(await real(at, call), { abort: async () => {} }),
  ],
])('fails "%s" for a manager with a faulty %s', async (name, method, faulty) => {
  const manager = createMemManager();
  const fs = createService({ retries: 0 });
  fs.register('mem', () => Object.assign(manager, { [method]: faulty.bind(null, manager[method].bind(manager)) }));
  await expect(casesFor(() => ({ fs, url })).get(name)()).rejects.toThrow();
});
