import { randomUUID } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { createFaker } from '../../faker/index.js';
import { createService } from '../../index.js';
import { setUp as setUpAzurite } from '../az/support.js';
import { setUp } from '../gs/support.js';
import { tempDir } from '../support/files.js';
import { createBucket, s3Options } from '../support/s3.js';
import { hasServer, useServer } from '../support/servers.js';
import { sshOptions, sshUrl } from '../support/ssh.js';

const SEED = Number(process.env.AFS_TEST_SEED ?? 1);
const RUNS = Number(process.env.AFS_TEST_RUNS ?? 8);

const path = fc.constantFrom('a', 'a', 'b', 'ab', 'a/', 'a/b', 'a/b/c.txt', 'd', 'd/', 'd/é +%#', 'd/e/f', 'l', 'l/b');
const text = fc.constantFrom('', 'x', 'yy', 'longer text');
const some = (fields) => fc.record(fields, { requiredKeys: [] });
const yes = fc.constant(true);
const writing = fc.oneof(
  { weight: 3, arbitrary: fc.constant({}) },
  some({ ifAbsent: yes, mode: fc.constantFrom(0o600, 0o755) }),
  some({ metadata: fc.constant({ Owner: 'é' }), cacheControl: fc.constant('no-cache') }),
  fc.constant({ ifVersion: '1234567' }),
);
const step = (method, ...args) => fc.tuple(fc.constant(method), ...args);
const transfer = (method) =>
  step(
    method,
    path,
    path,
    some({ overwrite: fc.constantFrom('never', 'always'), ...(method === 'sync' && { delete: yes }) }),
  );
const steps = fc.array(
  fc.oneof(
    { weight: 5, arbitrary: step('upload', path, text, writing) },
    step('create', path, some({ directory: yes })),
    step('create', fc.constant('l'), fc.record({ linkTarget: fc.constantFrom('a', 'd', 'nowhere') })),
    step('download', path, some({ start: fc.nat(12), size: fc.nat(4) })),
    step('stat', path, some({ followSymlinks: yes })),
    step('list', path, some({ recursive: yes, limit: fc.constant(2) })),
    step('delete', path, some({ recursive: yes })),
    transfer('copy'),
    transfer('move'),
    transfer('sync'),
  ),
  { minLength: 25, maxLength: 25 },
);

/** A result without what must differ between two stores. */
function comparable(result) {
  if (Array.isArray(result)) return result.map(comparable);
  if (!result?.type) return Buffer.isBuffer(result) ? `${result}` : result;
  const { url: _, version, modified, ...rest } = result;
  return { ...rest, version: /^[0-9a-f]{32}$/.test(version) ? version : typeof version, hasTime: Boolean(modified) };
}

async function transcript(fs, root, sequence) {
  const lines = [];
  for (const [method, ...args] of sequence) {
    const isTransfer = ['copy', 'move', 'sync'].includes(method);
    // Content, as times differ; and past failures, so that what is left does not depend on the order of a listing.
    const call = isTransfer
      ? fs[method](root + args[0], root + args[1], { ...args[2], compare: 'content', continueOnError: true })
      : fs[method](root + args[0], ...args.slice(1));
    lines.push([JSON.stringify([method, ...args]), await call.then(comparable, ({ code }) => code)]);
  }
  const objects = await fs.list(root, { recursive: true }).catch(({ code }) => [{ code }]);
  const contents = await Promise.all(
    objects.map((object) => object.type === 'file' && fs.download(object).then(String)),
  );
  return { lines, objects: comparable(objects), contents };
}

async function compare(real, newRoot, options = {}) {
  // The faker's modes are those of the usual umask.
  const umask = process.umask(0o022);
  try {
    for (const sequence of fc.sample(steps, { seed: SEED, numRuns: RUNS })) {
      const root = newRoot();
      const [actual, faked] = [
        await transcript(real, root, sequence),
        await transcript(createFaker({ ...options, pageSize: 2 }), root, sequence),
      ];
      expect(faked, `AFS_TEST_SEED=${SEED}`).toEqual(actual);
    }
  } finally {
    process.umask(umask);
    await real.close();
  }
}

it('gives the results and error codes of a disk', () => compare(createService(), () => `${tempDir()}/root/`));

it('gives those of the gs test server', async () => compare((await setUp()).fs, () => `gs://bucket/${randomUUID()}/`));

describe.skipIf(!hasServer('s3-ceph'))('Ceph', () => {
  const ceph = useServer('s3-ceph');
  it('gives its results, error codes and ETags', async () => {
    const [bucket, s3] = [await createBucket(ceph), s3Options(ceph)];
    await compare(createService({ s3 }), () => `s3://${bucket}/${randomUUID()}/`, { s3 });
  });
});

describe.skipIf(!hasServer('azurite'))('Azurite', () => {
  const azurite = useServer('azurite');
  it('gives its results and error codes', async () => {
    const { fs, url } = await setUpAzurite(azurite);
    await compare(fs, () => `${url}${randomUUID()}/`);
  });
});

describe.skipIf(!hasServer('sshd'))('OpenSSH', () => {
  const server = useServer('sshd');
  it('gives its results and error codes', () =>
    compare(createService({ ssh: sshOptions(server) }), () => `${sshUrl(server)}root/`));
});
