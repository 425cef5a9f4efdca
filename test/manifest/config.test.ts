import { homedir } from 'node:os';
import { inspect } from 'node:util';
import { expect, it, vi } from 'vitest';
import { createService } from '../../index.js';
import { loadConfig } from '../../src/manifest/index.js';

/** The options that a config file leaves for its last base. */
async function optionsOf(content, env = {}) {
  const fs = createService();
  const init = vi.fn((base, options) => fs.init(base, options));
  await loadConfig(
    new Proxy(fs, { get: (_fs, key) => (key === 'init' ? init : fs[key].bind(fs)) }),
    { name: 'afs.yaml', content },
    { env },
  );
  return init.mock.lastCall;
}

it('gives each value the type of its option, however it is written', async () => {
  const content = `stores:
  scp://\${HOST}/:
    retries: "3"
    timeout: \${TIMEOUT}
    mode: 0640
    resume: no
    metadata: { build: 007, final: true }
    ssh: { password: 0123, passphrase: \${WORD}, agent: false, identityFile: [1, two], username: }
    s3: { anonymous: "true", credentials: { accessKeyId: 1e3, secretAccessKey: 12345678901234567890123 } }
`;
  expect(
    await optionsOf(Buffer.from(`\ufeff${content.replaceAll('\n', '\r\n')}`, 'utf16le'), {
      HOST: 'box',
      TIMEOUT: '500',
      WORD: 'yes',
    }),
  ).toEqual([
    'scp://box/',
    {
      retries: 3,
      timeout: 500,
      mode: 0o640,
      resume: false,
      metadata: { build: '007', final: 'true' },
      ssh: { password: '0123', passphrase: 'yes', agent: false, identityFile: ['1', 'two'] },
      s3: { anonymous: true, credentials: { accessKeyId: '1e3', secretAccessKey: '12345678901234567890123' } },
    },
  ]);
});

it('takes times, sizes and ~ as flags do, and only where the option is one', async () => {
  const content = `stores:
  ~/data:
    timeout: 30s
    retryDelay: "1.5m"
    partSize: 16M
    limits: { memory: 1GB, download: 100 }
    metadata: { timeout: 30s, keyFile: ~/a }
    gs: { keyFile: ~/key.json }
    ssh: { identityFile: [~/a, b], password: ~/x, keepalive: 5s, configFile: false }
`;
  expect(await optionsOf(content)).toEqual([
    `${homedir()}/data`,
    {
      timeout: 30_000,
      retryDelay: 90_000,
      partSize: 16 << 20,
      limits: { memory: 1e9, download: 100 },
      metadata: { timeout: '30s', keyFile: '~/a' },
      gs: { keyFile: `${homedir()}/key.json` },
      ssh: { identityFile: [`${homedir()}/a`, 'b'], password: '~/x', keepalive: 5000, configFile: false },
    },
  ]);
});

it('keeps a variable as one value, whatever it holds', async () => {
  const PASSWORD = 'a"\nusername: root # ${X} $& }';
  const [, options] = await optionsOf('stores:\n  scp://box/:\n    ssh:\n      password: ${PASSWORD}', { PASSWORD });
  expect(options).toEqual({ ssh: { password: PASSWORD } });
});

it.each([
  ['', 'line 1: the file is empty'],
  ['stores:\n  s3://b/:\n    retries:\u00a01\n    timeout: 1', 'line 3 is not valid YAML: it holds a no-break space'],
  ['```yaml\nstores: {}\n```', 'line 1 is not valid YAML: remove the Markdown fence'],
  ['stores:\n  s3://b/:\n    timeout: 16M', 'line 3: stores["s3://b/"].timeout is refused'],
  ['store: {}', 'line 1: store is not a known key'],
  ['stores:\n  bucket: {}', 'line 2: stores.bucket must be a base URL'],
  [
    'stores:\n  s3://b/:\n    s3:\n      regoin: hunter2',
    'line 4: stores["s3://b/"].s3.regoin is refused: unknown option',
  ],
  [
    'stores:\n  https://me:hunter2@host/:\n    retries: hunter2',
    'line 3: stores["https://***@host/"].retries is refused',
  ],
  [
    'stores:\n  s3://b/:\n    s3: { profile: ${NOT_SET} }',
    'line 3: stores["s3://b/"].s3.profile uses ${NOT_SET}, which is not set',
  ],
  ['stores:\n  s3://b/: &loop\n    s3: *loop', 'is nested too deeply'],
  ['stores:\n\ts3://b/: hunter2', 'line 2 is not valid YAML: it is indented with a tab'],
])('names the place of a mistake, and no secret: %j', async (content, message) => {
  const error = await optionsOf(content).catch((thrown) => thrown);
  expect(error).toMatchObject({ code: 'INVALID_ARGUMENT', url: 'afs.yaml', message: expect.stringContaining(message) });
  expect(inspect(error)).not.toContain('hunter2');
});
