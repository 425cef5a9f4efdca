import { createHash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, it } from 'vitest';
import { newQueue, useRedis } from '../queue/support.js';
import { afs } from '../support/cli.js';
import { tempDir } from '../support/files.js';
import { hasServer, installed, useServer } from '../support/servers.js';
import { gateway } from './gateway.js';
import { azOptions, failure, sdkClient, serviceWith, setUp } from './support.js';

describe.skipIf(!hasServer('azurite'))('az under the command and the queue', () => {
  const azurite = useServer('azurite');
  const variables = () => ({
    AZURE_STORAGE_SERVICE_ENDPOINT: azurite.env.AZURE_BLOB_ENDPOINT,
    AZURE_STORAGE_KEY: azurite.env.AZURE_KEY,
  });
  const run = async (args, options = {}) => {
    const result = await afs(args, { env: variables(), ...options });
    expect(result.status, result.stderr).toBe(0);
    return result;
  };

  it('writes with a tier, gets an archive, and fetches a manifest', async () => {
    const [{ fs, url, blob }, cwd] = [await setUp(azurite), tempDir()];
    await run(['cp', '-', `${url}a`, '--storage-class', 'Cool', '--account', 'devstoreaccount1'], { input: 'piped' });
    expect((await blob('a').getProperties()).accessTier).toBe('Cool');

    await fs.upload(`${url}b.tgz/tar://localhost/in`, 'packed');
    await run(['get', `${url}b.tgz`, 'got'], { cwd });
    expect(readFileSync(join(cwd, 'got/in'), 'utf8')).toBe('packed');

    const sha256 = createHash('sha256').update('piped').digest('hex');
    writeFileSync(join(cwd, 'm.json'), JSON.stringify({ files: [{ url: `${url}a`, dest: 'fetched', sha256 }] }));
    await run(['fetch', 'm.json', '--no-cache'], { cwd });
    expect(readFileSync(join(cwd, 'fetched'), 'utf8')).toBe('piped');
  });

  it('moves between two endpoints of a config file, each with its own credentials', async () => {
    const [from, to, gate] = [await setUp(azurite), await setUp(azurite), await gateway(azurite)];
    await from.fs.upload(`${from.url}d/a`, 'content', { tags: { keep: 'yes' } });
    const signed = await to.container.generateSasUrl({
      permissions: 'racwdlt',
      expiresOn: new Date(Date.now() + 3_600_000),
    });
    const config = join(tempDir(), 'config.json');
    const stores = {
      [from.url]: { az: azOptions(azurite) },
      [to.url]: { az: { endpoint: gate.endpoint, sas: '${SAS}' } },
    };
    writeFileSync(config, JSON.stringify({ stores }));
    await run(['mv', '--config', config, `${from.url}d`, `${to.url}d`], { env: { SAS: new URL(signed).search } });
    expect(await to.fs.stat(`${to.url}d/a`)).toMatchObject({ size: 7, tags: { keep: 'yes' } });
    expect(await from.fs.list(from.url)).toEqual([]);
    expect(gate.requests.filter(({ headers, query }) => headers.authorization || !query.sig)).toEqual([]);
  });

  describe('two accounts', () => {
    /** A container of one name in each, with a tree in the first and a decoy in the second. */
    const twoAccounts = async () => {
      const { fs, url, container } = await setUp(azurite);
      const { AZURE_BLOB_ENDPOINT, AZURE_SECOND_ACCOUNT: account, AZURE_SECOND_KEY: key } = azurite.env;
      const endpoint = AZURE_BLOB_ENDPOINT.replace(/\w+$/, account);
      const client = sdkClient({ env: { AZURE_BLOB_ENDPOINT: endpoint, AZURE_ACCOUNT: account, AZURE_KEY: key } });
      const theirs = client.getContainerClient(container.containerName);
      await theirs.create();
      await theirs.getBlockBlobClient('from/a').upload('decoy', 5);
      await fs.upload(`${url}from/a`, 'content');
      const expectMoved = async (path) => {
        expect(String(await theirs.getBlobClient(path).downloadToBuffer())).toBe('content');
        expect(await fs.list(url)).toEqual([]);
      };
      const second = { connectionString: `BlobEndpoint=${endpoint};AccountName=${account};AccountKey=${key}` };
      return { fs, url, second, expectMoved };
    };

    it('meet in one move, by init', async () => {
      const { fs, url, second, expectMoved } = await twoAccounts();
      const both = serviceWith(azOptions(azurite));
      both.init(`${url}to`, { az: second });
      await both.move(`${url}from`, `${url}to`);
      await expectMoved('to/a');
      await fs.upload(`${url}from/a`, 'content');
      await both.move(`${url}from`, `${url}from`, { dest: { az: second } });
      await expectMoved('from/a');
    });

    it('meet in one move, by the config file', async () => {
      const { url, second, expectMoved } = await twoAccounts();
      const config = join(tempDir(), 'config.json');
      writeFileSync(config, JSON.stringify({ stores: { [`${url}to`]: { az: second } } }));
      await run(['mv', '--config', config, `${url}from`, `${url}to`]);
      await expectMoved('to/a');
    });
  });

  it("gives the install command where it needs a package of Microsoft's that is missing", async () => {
    const [{ url }, dir] = [await setUp(azurite), tempDir()];
    const hook = 'export const resolve = (name, context, next) => next(name.replace("@azure/", "@absent/"), context);';
    writeFileSync(join(dir, 'hook.mjs'), hook);
    writeFileSync(
      join(dir, 'hide.mjs'),
      'import { register } from "node:module"; register("./hook.mjs", import.meta.url);',
    );
    const nodeArgs = ['--import', pathToFileURL(join(dir, 'hide.mjs')).href];
    const { status, stderr } = await afs(['sign', `${url}a`], { env: variables(), nodeArgs });
    expect([status, stderr]).toEqual([1, expect.stringContaining('npm install @azure/storage-blob')]);
  });

  describe.skipIf(!installed('redis-server'))('a queue', () => {
    const redis = useRedis();

    it('carries a tree, and no secret enters Redis', async () => {
      const [{ fs, url }, queue] = [await setUp(azurite), newQueue(redis)];
      queue.fs.init(url, { az: azOptions(azurite) });
      for (const name of 'abcde') await fs.upload(`${url}from/${name}`, name);
      const refused = await failure(queue.producer().copy(`${url}from`, `${url}to`, { az: azOptions(azurite) }));
      expect([refused.code, refused.message.includes(azurite.env.AZURE_KEY)]).toEqual(['UNSUPPORTED', false]);

      const moved = queue.producer().move(`${url}from`, `${url}to`);
      await queue.waiting(2);
      const jobs = JSON.stringify((await queue.bull.getWaiting()).map(({ data }) => data));
      expect([jobs.includes(`${url}from`), jobs.includes(azurite.env.AZURE_KEY)]).toEqual([true, false]);
      queue.worker();
      expect(await moved).toMatchObject({ files: 5 });
      expect((await fs.list(url)).map(({ path }) => path)).toEqual(['to']);
    });
  });
});
