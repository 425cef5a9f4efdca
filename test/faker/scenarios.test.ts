import { randomUUID } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { chaos, createAssets, createFaker, InvariantError, sweep } from '../../faker/index.js';
import { createService } from '../../index.js';
import { noise } from '../support/files.js';
import { fakerWith, small } from './support.js';

const URL_A = 's3://bucket/a';

/** Loses the file if the upload fails. */
const careless = {
  setup: (fs) => fs.upload(URL_A, 'old'),
  async run(fs) {
    await fs.delete(URL_A);
    await fs.upload(URL_A, 'new');
  },
  check: (fs) => fs.exists(URL_A),
};

describe('sweep', () => {
  it('names the step that breaks the invariant', async () => {
    const error = await sweep(careless).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(InvariantError);
    expect(error.step).toMatchObject({ operation: 'write', url: URL_A, number: error.calls.length });
    expect(error.message).toMatch(/step (\d) of \1 \(write s3:\/\/bucket\/a\)/);
  });

  it('fails each step once, and none in setup or check', async () => {
    const failed = [];
    const report = await sweep({
      create: small,
      setup: (fs) => fs.upload('s3://bucket/b', 'b'),
      run: (fs) => fs.upload(URL_A, 'x'.repeat(20)),
      async check(fs, { ok }) {
        failed.push(...fs.calls.filter(({ fault }) => fault).map(({ step, part }) => part ?? step));
        expect([await fs.exists(URL_A), await fs.exists('s3://bucket/b')]).toEqual([ok, true]);
      },
    });
    expect([failed, report.steps.length, report.runs, report.missed]).toEqual([['start', 1, 2, 'commit'], 4, 4, []]);
  });

  it('finds a step whose name is new in each run', async () => {
    const outcomes = [];
    await sweep({ run: (fs) => fs.upload(`/${randomUUID()}`, 'x'), check: (_fs, { ok }) => outcomes.push(ok) });
    expect(outcomes.filter((ok) => !ok)).toHaveLength(1);
  });

  it('reports a step that never comes again', async () => {
    let isCached = false;
    async function run(fs) {
      if (!isCached) await fs.upload(URL_A, 'x');
      isCached = true;
    }
    expect(await sweep({ run, check() {} })).toMatchObject({ runs: 0, missed: [{ url: URL_A }] });
  });

  it('refuses a scenario that proves nothing', async () => {
    const check = () => {};
    await expect(sweep({ run() {}, check })).rejects.toThrow(/made no request/);
    await expect(sweep({ run: (fs) => fs.download(URL_A), check })).rejects.toMatchObject({ code: 'NOT_FOUND' });
    await expect(sweep({ ...careless, check: () => false })).rejects.toThrow(/with no step failing/);
    await expect(sweep({ run: careless.run })).rejects.toThrow(/"run" and "check"/);
    await expect(sweep({ ...careless, faults: [{ url: 'a' }] })).rejects.toThrow(/unknown option "faults.url"/);
    await expect(sweep({ ...careless, create: createService })).rejects.toThrow(/createFaker/);
  });
});

describe('chaos', () => {
  it('names a seed that repeats the failure', async () => {
    const scenario = { ...careless, create: () => createFaker({ retries: 0 }), rate: 0.4 };
    const first = await chaos({ ...scenario, seed: 1, runs: 100 }).catch((thrown) => thrown);
    expect(first.message).toContain(`{ seed: ${first.seed} }`);
    await expect(chaos({ ...scenario, seed: first.seed })).rejects.toMatchObject({
      message: first.message,
      calls: first.calls,
    });
  });

  it('names its seed in the errors that it makes', async () => {
    const fs = createFaker();
    const { seed } = fs.chaos({ rate: 1, operation: 'stat', url: 's3://**' });
    await expect(fs.stat(URL_A)).rejects.toThrow(`seed ${seed}`);
    expect(await fs.exists('gs://bucket/a')).toBe(false);
  });

  it('strikes the same requests whatever the concurrency', async () => {
    const files = Object.fromEntries(Array.from({ length: 12 }, (_, index) => [index, 'x'.repeat(5 * index)]));
    async function struck(seed, concurrency) {
      const fs = await fakerWith('s3://bucket/', files, { retries: 20 });
      fs.chaos({ seed, rate: 0.3 });
      await fs.copy('s3://bucket/', 'gs://bucket/', { concurrency });
      return fs.calls
        .filter(({ fault }) => fault)
        .map((call) => JSON.stringify(call))
        .sort();
    }
    const serial = await struck(7, 1);
    expect(serial.length).toBeGreaterThan(10);
    expect(await struck(7, 12)).toEqual(serial);
    expect(await struck(8, 1)).not.toEqual(serial);
  });

  it('strikes the same bytes whatever the ranges', async () => {
    const [fs, data] = [createFaker({ retries: 20 }), noise(4_000_000)];
    await createAssets(fs, 's3://bucket/', { a: data });
    async function offsets(chunkSize) {
      const seen = [];
      const fault = fs.chaos({ seed: 3, rate: 0.6, effects: ['error'] });
      const read = await fs.download(URL_A, { chunkSize, onRetry: ({ offset = 0 }) => seen.push(offset) });
      fault.remove();
      expect(read.equals(data)).toBe(true);
      return seen.sort();
    }
    const adaptive = await offsets(undefined);
    expect(adaptive.some((offset) => offset > 2 ** 21)).toBe(true);
    expect(await offsets(333_333)).toEqual(adaptive);
  });
});
