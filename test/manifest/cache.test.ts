import { readdirSync, readFileSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { describe, expect, it } from 'vitest';
import { createService } from '../../index.js';
import { createCache, createManifest } from '../../src/manifest/index.js';
import { contents, folder, serve } from '../cli/support.js';
import { afs, until } from '../support/cli.js';
import { sha256 } from '../support/files.js';
import { freePort } from '../support/servers.js';

const A = sha256('alpha');

async function setUp(url = folder()) {
  const site = await serve({ a: 'alpha', wrong: 'other' });
  const warnings = [];
  const cache = createCache(createService({ retryDelay: 1 }), url, { onWarning: ({ code }) => warnings.push(code) });
  const manifest = createManifest(
    ['a', 'wrong', 'gone'].map((name) => ({ name, url: site.url + name, sha256: A.toUpperCase() })),
  );
  return { site, dir: url, warnings, cache, manifest };
}

describe('createManifest', () => {
  it.each([
    [[{ name: 'a', url: 'mem://h/a', sha256: '../x' }], '64 hexadecimal digits'],
    [[{ name: 'a', url: '', sha256: A }], 'has no url'],
    [[1, 2].map(() => ({ name: 'a', url: 'mem://h/a', sha256: A })), 'two files named "a"'],
    [undefined, 'takes a list'],
  ])('refuses %j', (entries, message) => expect(() => createManifest(entries)).toThrow(message));
});

describe('a cache', () => {
  it('downloads once, under the digest, and then makes no request', async () => {
    const { site, dir, cache, manifest } = await setUp();
    expect(await text(await cache.open(manifest, 'a'))).toBe('alpha');
    expect(await cache.path(manifest, 'gone')).toBe(join(dir, A));
    expect([contents(dir), site.requests.length]).toEqual([{ [A]: 'alpha' }, 1]);
  });

  it('lets nothing in unverified', async () => {
    const { dir, cache, manifest, warnings } = await setUp();
    await expect(cache.open(manifest, 'wrong')).rejects.toMatchObject({ code: 'CHECKSUM_MISMATCH' });
    await expect(cache.open(manifest, 'gone')).rejects.toMatchObject({ code: 'NOT_FOUND' });
    await expect(cache.open(manifest, 'unlisted')).rejects.toThrow('no file named "unlisted"');
    expect([readdirSync(dir), warnings]).toEqual([[], []]);
  });

  it("shares one download, which one caller's abort does not stop", async () => {
    const { site, cache, manifest } = await setUp();
    const first = new AbortController();
    site.stallAt = 2;
    const leaving = cache.open(manifest, 'a', { signal: first.signal });
    const staying = Array.from({ length: 20 }, () => cache.open(manifest, 'a').then(text));
    await until(() => site.sent > 0);
    first.abort();
    await expect(leaving).rejects.toMatchObject({ code: 'ABORTED' });
    site.release();
    expect([new Set(await Promise.all(staying)), site.requests.length]).toEqual([new Set(['alpha']), 1]);
  });

  it('stops a download that nobody waits for, and starts afresh for the next caller', async () => {
    const { site, dir, cache, manifest } = await setUp();
    const only = new AbortController();
    site.stallAt = 2;
    const leaving = cache.path(manifest, 'a', { signal: only.signal });
    await until(() => site.sent > 0);
    only.abort();
    await expect(leaving).rejects.toMatchObject({ code: 'ABORTED' });
    expect(readdirSync(dir)).toEqual([]);
    site.release();
    expect(readFileSync(await cache.path(manifest, 'a'), 'utf8')).toBe('alpha');
  });

  it("does not fail a caller for another's bad URL of the same digest", async () => {
    const { cache, manifest } = await setUp();
    const outcomes = await Promise.allSettled(['gone', 'wrong', 'a'].map((name) => cache.path(manifest, name)));
    expect(outcomes.map(({ reason }) => reason?.code)).toEqual(['NOT_FOUND', 'CHECKSUM_MISMATCH', undefined]);
  });

  it('fetches a damaged entry again', async () => {
    const { cache, manifest, warnings } = await setUp();
    writeFileSync(await cache.path(manifest, 'a'), 'alphA');
    expect([await text(await cache.open(manifest, 'a')), warnings]).toEqual(['alpha', ['CHECKSUM_MISMATCH']]);
  });

  it('streams the source, still verified, while it is down', async () => {
    const { cache, manifest, warnings } = await setUp(`http://127.0.0.1:${await freePort()}/cache`);
    expect([await text(await cache.open(manifest, 'a')), warnings]).toEqual(['alpha', ['UNAVAILABLE']]);
    await expect(cache.open(manifest, 'wrong').then(text)).rejects.toMatchObject({ code: 'CHECKSUM_MISMATCH' });
    await expect(cache.path(manifest, 'a')).rejects.toMatchObject({ code: 'UNSUPPORTED' });
  });

  it('validates the schemes with no request', async () => {
    const { site, cache, manifest } = await setUp();
    cache.validate(manifest);
    expect(() => cache.validate(createManifest([{ name: 'x', url: 'gopher://h/x', sha256: A }]))).toThrow('"x"');
    expect(site.requests).toEqual([]);
  });

  it("counts an entry's age from when it was written", async () => {
    const [source, cache] = [join(folder({ a: 'alpha' }), 'a'), createCache(createService(), folder())];
    utimesSync(source, 1000, 1000);
    await cache.path(createManifest([{ name: 'a', url: source, sha256: A }]), 'a');
    expect(await cache.prune({ maxAge: 3_600_000 })).toMatchObject({ deleted: 0, kept: 1 });
  });

  it('is pruned by age and by size, oldest first, and only of its own files', async () => {
    const [young, middle, old] = ['1', '2', '3'].map(sha256);
    const [active, abandoned] = ['0', '1'].map((digit) => `.afs-${'a'.repeat(12)}-${digit.repeat(12)}.tmp`);
    const days = { [young]: 0, [middle]: 2, [old]: 9, notes: 99, '.afs-2024.tmp': 99, [active]: 0, [abandoned]: 2 };
    const dir = folder(Object.fromEntries(Object.keys(days).map((name) => [name, '12345'])));
    for (const [name, age] of Object.entries(days)) utimesSync(join(dir, name), 0, Date.now() / 1000 - age * 86_400);
    const cache = createCache(createService(), dir);

    expect(await cache.prune({ maxSize: 0, dryRun: true })).toEqual({
      deleted: 3,
      deletedBytes: 15,
      kept: 0,
      keptBytes: 0,
    });
    expect((await afs(['prune', dir, '--max-age', '7d', '--json'])).records).toMatchObject([{ deleted: 1, kept: 2 }]);
    await cache.prune({ maxSize: 9 });
    expect(readdirSync(dir).sort()).toEqual([active, young, 'notes', '.afs-2024.tmp'].sort());
    await expect(cache.prune({ maxAge: '7d' })).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
  });
});
