import { describe, expect, it } from 'vitest';
import { createAssets, createFaker, embed, loadAssets } from '../../faker/index.js';
import { createService } from '../../index.js';
import { ignoreFile, ignoreTree } from '../../matchers/index.js';
import { grab } from '../../src/grab/index.js';
import * as manifests from '../../src/manifest/index.js';
import { createProducer, runWorker } from '../../src/queue/index.js';

const { createCache, createManifest, fetchManifest, generateManifest, loadConfig, loadManifest } = manifests;
const refusal = (advice, code = 'INVALID_ARGUMENT') => ({ code, message: expect.stringContaining(advice) });

describe('a newcomer is told what to do', () => {
  it.each(
    Object.entries({
      createAssets,
      createCache,
      createProducer,
      embed,
      fetchManifest,
      generateManifest,
      grab,
      ignoreFile,
      ignoreTree,
      loadAssets,
      loadConfig,
      loadManifest,
      manifestFromChecksums: manifests.manifestFromChecksums,
      runWorker,
    }),
  )('who gives %s no service', async (name, call) => {
    await expect(async () => call('./a', './b')).rejects.toMatchObject(refusal(`${name}() takes a service first`));
  });

  it.each([
    [{ region: 'x' }, 'did you mean "s3.region"?'],
    [{ gcs: {} }, 'did you mean "gs"?'],
    [{ scp: {} }, 'did you mean "ssh"?'],
    [{ s3: { accessKeyId: 'x' } }, 'did you mean "credentials"?'],
  ])('who gives a service %j', async (options, advice) => {
    await expect(async () => createService(options)).rejects.toMatchObject(refusal(advice));
  });

  it.each([
    ['~/backup', 'only a shell expands ~'],
    ['me@host:backup', 'write scp://user@host/path'],
  ])('who moves a file to %s, which stays', async (dest, advice) => {
    const fs = createFaker();
    await fs.upload('s3://b/a', 'x');
    await expect(fs.move('s3://b/a', dest)).rejects.toMatchObject(refusal(advice));
    expect(await fs.move('s3://b/a', `./${dest}`)).toMatchObject({ files: 1 });
  });

  it.each([
    ['a pattern as a URL', (fs) => fs.copy('s3://b/*.txt', 'gs://c/'), '"match" (--include)', 'NOT_FOUND'],
    ['an object as a URL', async (fs) => fs.copy(await fs.stat('s3://b/a.txt'), 'gs://c/'), 'pass its "url"'],
    ['a promise as an option', (fs) => fs.list('s3://b', { match: ignoreFile(fs, 's3://b/a.txt') }), 'await'],
    ['a path as a manifest', (fs) => fetchManifest(fs, 'manifest.yaml'), 'loadManifest()'],
    [
      'a cache in place of its URL',
      (fs) => fetchManifest(fs, createManifest([]), { cache: createCache(fs, '/cache') }),
      'the URL of a cache',
    ],
  ])('who gives %s', async (_, mistake, advice, code = undefined) => {
    const fs = createFaker();
    await fs.upload('s3://b/a.txt', 'x');
    await expect(mistake(fs)).rejects.toMatchObject(refusal(advice, code));
  });
});
