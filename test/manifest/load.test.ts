import { inspect } from 'node:util';
import { describe, expect, it } from 'vitest';
import { parse } from 'yaml';
import { createService } from '../../index.js';
import { createManifest, formatManifest, loadManifest } from '../../src/manifest/index.js';
import { serve } from '../cli/support.js';

const [A, B] = ['ab'.repeat(32), '1234567890'.repeat(7).slice(0, 64)];
const ENV = { KEY: 'id', SECRET: 'hunter2', OUT: 'out', EMPTY: '' };

const SAMPLE = `aliases:
  store:
    endpoint: http://127.0.0.1:9000
    bucket: artifacts
    prefix: v1-
    access_key: \${KEY}
    secret_key: \${SECRET}
  spare:
    bucket: unused
    access_key: \${NOT_SET}
  shared:
    bucket: 2026
    prefix: files/
    no_sign_request: yes
cache:
  alias: shared
  enabled: true
settings:
  parallel: 4
  retries: 3
  retry_delay: 1m30.5s
  timeout: 10m
  segments_per_file: 8
  segment_min_size: 10485760
  single_stream: false
  full_verify: false
files:
  - url: s3://store/tool.tgz
    dest: \${OUT}/tool.tgz
    sha256: ${A}
  - url: https://example.com/é.bin
    dest: é.bin
    sha256: ${B}
`;

const load = (content, options = {}) =>
  loadManifest(createService(), { name: 'm.yaml', content }, { env: ENV, ...options });
const oneFile = (fields) =>
  `files:\n  - ${JSON.stringify({ url: 'https://example.com/a', dest: 'a', sha256: A, ...fields })}`;

describe('a manifest file', () => {
  const EXPECTED = {
    files: [
      {
        name: 'out/tool.tgz',
        url: 's3://artifacts/v1-tool.tgz',
        sha256: A,
        source: { s3: { endpoint: 'http://127.0.0.1:9000', credentials: expect.any(Function) } },
      },
      { name: 'é.bin', url: 'https://example.com/é.bin', sha256: B },
    ],
    settings: { concurrency: 4, retries: 3, retryDelay: 90_500, timeout: 600_000, chunks: 8, chunkSize: 10_485_760 },
    cache: { url: 's3://2026/', prefix: 'files/', store: { s3: { anonymous: true } } },
    confined: false,
  };

  it.each([
    ['as it is', SAMPLE],
    ['with a byte-order mark and CRLF', `\ufeff${SAMPLE.replaceAll('\n', '\r\n')}`],
    ['in UTF-16', Buffer.from(`\ufeff${SAMPLE}`, 'utf16le')],
    ['in big-endian UTF-16 with no mark', Buffer.from(SAMPLE, 'utf16le').swap16()],
    ['with an upper-case digest', SAMPLE.replace(A, A.toUpperCase())],
    ['with quoted numbers', SAMPLE.replace(/: (\d+)$/gm, ': "$1"')],
    ['as JSON with tabs', JSON.stringify(parse(SAMPLE, { schema: 'failsafe' }), null, '\t')],
    [
      'with an anchor',
      `x-base: &base { bucket: artifacts, prefix: no }\n${SAMPLE.replace('bucket: artifacts', '<<: *base')}`,
    ],
  ])('reads the same %s', async (_how, content) => expect(await load(content)).toEqual(EXPECTED));

  it('keeps its keys out of a log', async () => {
    const manifest = await load(SAMPLE);
    expect(inspect(manifest, { depth: null }) + JSON.stringify(manifest)).not.toContain('hunter2');
    expect(await manifest.files[0].source.s3.credentials()).toEqual({ accessKeyId: 'id', secretAccessKey: 'hunter2' });
  });

  it.each([
    ['TRUE', true],
    [' Yes ', true],
    ['1', true],
    ['on', false],
    ['', false],
    [undefined, false],
  ])('takes a switch that is %j as %s', async (value, on) => {
    const { cache, settings } = await load(SAMPLE.replace(/(enabled|single_stream): \w+/g, '$1: ${ON}'), {
      env: { ...ENV, ON: value },
    });
    expect([cache !== undefined, settings.chunks]).toEqual([on, on ? 1 : 8]);
  });

  it('takes settings from variables, an empty one meaning the default', async () => {
    const { settings } = await load('settings: { parallel: ${N}, timeout: ${T}, retries: ${EMPTY} }', {
      env: { ...ENV, N: '2', T: '1500us' },
    });
    expect(settings).toEqual({ concurrency: 2, timeout: 2 });
  });

  it('never lets a variable change the structure, or expand again', async () => {
    const OUT = 'x"\n  - url: ${SECRET} # {';
    expect((await load(SAMPLE, { env: { ...ENV, OUT } })).files.map(({ name }) => name)).toEqual([
      `${OUT}/tool.tgz`,
      'é.bin',
    ]);
  });

  it.each([
    ['    dest: é.bin', '    dset: é.bin', 'line 32: files[1].dset is not a known key'],
    ['    dest: é.bin\n', '', 'line 31: files[1].dest is missing'],
    ['dest: é.bin', 'dest: ./out/../out/tool.tgz', 'line 32: files[1].dest is the same as files[0].dest, on line 29'],
    ['dest: é.bin', 'dest: out', 'line 29: files[0].dest is inside files[1].dest'],
    ['dest: é.bin', 'dest: dir/', 'line 32: files[1].dest must name a file'],
    ['${OUT}', '${NOT_SET}', 'line 29: files[0].dest uses ${NOT_SET}, which is not set'],
    ['${OUT}', '${EMPTY}', 'line 29: files[0].dest starts with ${EMPTY}, which is empty'],
    [A, A.slice(1), 'line 30: files[0].sha256 must be 64 hexadecimal digits, not 63'],
    ['https://example.com/é.bin', '""', 'line 31: files[1].url is empty'],
    ['https://example.com', 'gopher://me:hunter2@example.com', 'line 31: files[1].url is malformed'],
    ['s3://store', 's3://stroe', 'line 28: files[0].url names "stroe", which is not among the aliases'],
    ['alias: shared', 'alias: none', 'line 16: cache.alias names "none"'],
    ['1m30.5s', '5', 'line 21: settings.retry_delay must be a duration with its unit'],
    ['parallel: 4', 'parallel: ${SECRET}', 'line 19: settings.parallel must be a whole number'],
    ['retries: 3', 'parallel: 3', 'line 20: settings.parallel is given twice'],
    ['${SECRET}', '${NOT_SET}', 'line 7: aliases.store.secret_key uses ${NOT_SET}'],
    ['${SECRET}', '*hunter2', 'line 7: aliases.store.secret_key starts with *'],
    ['${SECRET}', '!hunter2', 'line 7: aliases.store.secret_key starts with !'],
    ['${SECRET}', 'hunter2: x', 'line 7 is not valid YAML'],
    ['secret_key: ${SECRET}', 'secret_key:hunter2', 'line 7 is not valid YAML'],
    [
      '  spare:\n',
      '  odd: { secret_key:hunter2 }\n  spare:\n',
      'line 8: aliases.odd["secret_key:…"] is not a known key',
    ],
    ['  spare:\n', '  spare: &loop\n    <<: *loop\n', 'line 9: aliases.spare merges itself'],
    [SAMPLE, '# nothing\n', 'line 1: the file is empty'],
  ])('names the place of a mistake, and no secret (%#)', async (right, wrong, message) => {
    const error = await load(SAMPLE.replace(right, () => wrong)).catch((thrown) => thrown);
    expect(error).toMatchObject({ code: 'INVALID_ARGUMENT', message: expect.stringContaining(`m.yaml: ${message}`) });
    expect(inspect(error)).not.toContain('hunter2');
  });

  it('goes on without a cache whose keys are not set', async () => {
    const warnings = [];
    const manifest = await load(SAMPLE.replace('alias: shared', 'alias: spare'), {
      onWarning: (each) => warnings.push(each.message),
    });
    expect([manifest.cache, warnings]).toEqual([
      undefined,
      [expect.stringContaining('line 10: aliases.spare.access_key')],
    ]);
  });

  it('adds up several, the later settings winning', async () => {
    const later = `settings: { parallel: 9 }\n${oneFile({ url: 's3://store/b' })}`;
    const sources = [SAMPLE, later].map((content) => ({ name: 'm.yaml', content }));
    const { files, settings } = await loadManifest(createService(), sources, { env: ENV });
    expect([files.length, files[2].url, settings.concurrency, settings.retries]).toEqual([
      3,
      's3://artifacts/v1-b',
      9,
      3,
    ]);
  });

  it('reads back every name that it writes', async () => {
    const names = [
      'null',
      '007',
      'a: b #c',
      ' edge ',
      '${HOME}',
      '$${x}',
      '${a${b}}',
      '${',
      'line\nbreak\r',
      '*star',
      '- x',
      '\u0085',
    ];
    const manifest = createManifest(names.map((name) => ({ name, url: `s3://bucket/${name}`, sha256: B })));
    expect((await load(formatManifest(manifest))).files).toEqual(manifest.files);
  });

  it('is refused past the limit for a text file', async () => {
    const site = await serve({ m: oneFile({}) });
    await expect(loadManifest(createService(), `${site.url}m`, { limits: { textFile: 20 } })).rejects.toMatchObject({
      code: 'LIMIT_EXCEEDED',
    });
  });
});

describe('a remote manifest', () => {
  it.each([
    [oneFile({ dest: '../a' }), 'write outside the directory'],
    [oneFile({ dest: '/tmp/a' }), 'write outside the directory'],
    [oneFile({ dest: 'mem://host/a' }), 'write outside the directory'],
    [oneFile({ url: 'notes.txt' }), 'read a local file'],
    [oneFile({ url: 'https://example.com/${SECRET}' }), 'read variables'],
    ['cache: { url: /tmp/cache }', 'name a cache'],
  ])('is refused unless it is trusted: %s', async (m, deed) => {
    const [fs, url] = [createService(), `${(await serve({ m })).url}m`];
    await expect(loadManifest(fs, url, { env: ENV })).rejects.toThrow(`may not ${deed}`);
    expect(await loadManifest(fs, url, { env: ENV, trusted: true })).toMatchObject({ confined: false });
  });

  it("cannot move a local manifest's cache", async () => {
    const site = await serve({ m: 'aliases: { shared: { bucket: elsewhere } }' });
    const sources = [{ name: 'm.yaml', content: SAMPLE }, `${site.url}m`];
    expect((await loadManifest(createService(), sources, { env: ENV })).cache).toBeUndefined();
  });

  it("does not get the user's credentials for its aliases", async () => {
    const site = await serve({ m: `aliases: { a: { bucket: b } }\n${oneFile({ url: 's3://a/key' })}` });
    expect((await loadManifest(createService(), `${site.url}m`)).files[0].source).toEqual({ s3: { anonymous: true } });
  });
});
