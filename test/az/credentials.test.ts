import { randomBytes } from 'node:crypto';
import { chmodSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { AccountSASPermissions, BlobServiceClient } from '@azure/storage-blob';
import fc from 'fast-check';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { keySigner } from '../../managers/az/credentials.js';
import { plainSigner } from '../../managers/az/plain-signature.js';
import { resolveSettings } from '../../managers/az/settings.js';
import { encodeQuery, uriEncode } from '../../managers/common/urls.js';
import { tempDir } from '../support/files.js';
import { hasServer, useServer } from '../support/servers.js';
import { serve } from './gateway.js';
import { azOptions, failure, serviceWith } from './support.js';

const KEY = randomBytes(64).toString('base64');
const setVariables = (variables) => {
  for (const name of Object.keys(process.env)) if (name.startsWith('AZURE_STORAGE_')) vi.stubEnv(name, undefined);
  for (const [name, value] of Object.entries(variables)) vi.stubEnv(`AZURE_STORAGE_${name}`, value);
};
afterEach(() => {
  vi.unstubAllEnvs();
});

it('signs plain requests as the SDK does', async () => {
  const date = new Date(0).toUTCString();
  const word = fc.stringMatching(/^[a-z][a-z0-9]{0,3}$/);
  const value = fc.stringMatching(/^[!-~]( ?[!-~]){0,8}$/);
  const text = fc.string({ unit: 'grapheme', minLength: 1 });
  const standard = ['content-md5', 'content-type', 'if-match', 'if-none-match', 'range'];
  const own = [
    'version',
    'tags',
    'access-tier',
    'blob-type',
    'blob-content-md5',
    'blob-content-type',
    'copy-source',
    'copy-source-authorization',
  ];
  const name = fc.oneof(
    fc.constantFrom(...standard, ...own.map((each) => `x-ms-${each}`)),
    word.map((each) => `x-ms-meta-${each}`),
  );
  const query = fc.dictionary(
    fc.constantFrom('comp', 'prefix', 'marker', 'maxresults', 'startFrom', 'blockid', 'blocklisttype'),
    text,
  );
  const [sdk, ours] = [keySigner('account', KEY), plainSigner('account', KEY, () => expect.unreachable())];
  for (const [path, parameters, given, length] of fc.sample(
    fc.tuple(text, query, fc.dictionary(name, value), fc.nat(2)),
    { seed: 1, numRuns: 500 },
  )) {
    const url = `https://host/container/a${uriEncode(path)}?${encodeQuery(parameters)}`;
    const [expected, actual] = [1, 2].map(() => ({ ...given, 'content-length': String(length), 'x-ms-date': date }));
    await sdk('PUT', url, expected);
    await ours('PUT', url, actual);
    expect(actual).toEqual(expected);
  }
});

describe('the account and its secret', () => {
  const azure = (account) => `https://${account}.blob.core.windows.net/`;
  const ofEnvironment = { ACCOUNT: 'one', KEY };
  it.each([
    [{}, ofEnvironment, [azure('one'), 'key']],
    [{}, { ACCOUNT_NAME: 'one', SAS_TOKEN: '?sig=x' }, [azure('one'), 'sas']],
    [
      {},
      { CONNECTION_STRING: `AccountName=one;AccountKey=${KEY};EndpointSuffix=core.chinacloudapi.cn` },
      ['https://one.blob.core.chinacloudapi.cn/', 'key'],
    ],
    [{}, { ACCOUNT: 'one' }, [azure('one'), 'usesDefaults']],
    [{ account: 'one' }, { KEY }, [azure('one'), 'key']],
    [{ account: 'two' }, ofEnvironment, [azure('two'), 'usesDefaults']],
    [{ endpoint: 'https://elsewhere.invalid' }, { SAS_TOKEN: 'sig=x' }, ['https://elsewhere.invalid/']],
    [{ endpoint: 'https://elsewhere.invalid', anonymous: false }, {}, ['https://elsewhere.invalid/', 'usesDefaults']],
    [{ endpoint: 'https://one.dfs.core.windows.net' }, ofEnvironment, [azure('one'), 'key']],
    [{ anonymous: true }, ofEnvironment, [azure('one')]],
    [{ sas: 'sig=x' }, ofEnvironment, [azure('one'), 'sas']],
    [
      { connectionString: `BlobEndpoint=${azure('two')};SharedAccessSignature=sv=1&sig=x` },
      ofEnvironment,
      [azure('two'), 'sas'],
    ],
    [{ connectionString: 'UseDevelopmentStorage=true' }, {}, ['http://127.0.0.1:10000/devstoreaccount1', 'key']],
  ])('come from the options and the environment: case %#', (options, variables, expected) => {
    setVariables(variables);
    const settings = resolveSettings(options);
    expect([settings.server.href, ...['key', 'sas', 'usesDefaults'].filter((name) => settings[name])]).toEqual(
      expected,
    );
  });

  it.each([
    [{}, 'AZURE_STORAGE_ACCOUNT'],
    [{ account: 'evil.invalid/' }, 'small letters'],
    [{ account: 'one', key: 'SECRET!' }, 'not base64'],
    [{ account: 'one', sas: 'SECRET' }, 'not the query'],
    [{ account: 'one', key: KEY, sas: 'sig=SECRET' }, 'exclude each other'],
    [{ account: 'one', endpoint: azure('two') }, 'that of the account "two"'],
    [{ connectionString: 'AccountKey=SECRET' }, 'neither AccountName'],
    [{ connectionString: 'BlobEndpoint=https://host.invalid/?sig=SECRET' }, 'no user info or query'],
    [{ endpoint: 'http://127.0.0.1:1', credential: { getToken() {} } }, 'only to an https'],
  ])('are refused where they make no sense: case %#', (options, message) => {
    setVariables({});
    expect(() => resolveSettings(options)).toThrow(message);
    expect(() => resolveSettings(options)).not.toThrow('SECRET');
  });

  it.each([(url) => url, encodeURIComponent])(
    'stay out of an error that quotes the request: case %#',
    async (quote) => {
      const { endpoint } = await serve(({ url }) => ({
        status: 400,
        body: `<Error><Code>InvalidUri</Code><Message>Bad ${quote(url).replaceAll('&', '&amp;')}</Message></Error>`,
      }));
      const error = await failure(serviceWith({ endpoint, sas: 'sv=1&sig=SECRET%3D' }).download('az://box/a'));
      expect([error.message.includes('InvalidUri: Bad'), inspect(error).includes('SECRET')]).toEqual([true, false]);
    },
  );

  it("are a base's own, whichever way the service names another account", async () => {
    const { endpoint, requests } = await serve(() => ({ status: 404 }));
    const fs = serviceWith({ account: 'one', endpoint, key: KEY });
    fs.init('az://second', {
      az: { connectionString: `BlobEndpoint=${endpoint.replace(/\w+$/, 'two')};SharedAccessSignature=sig=x` },
    });
    await failure(fs.download('az://second/a'));
    expect([requests[0].url, requests[0].headers.authorization]).toEqual(['/two/second/a?sig=x', undefined]);
  });
});

describe.skipIf(!hasServer('azurite'))('on Azurite with TLS and OAuth', () => {
  const azurite = useServer('azurite', { AZURITE_OAUTH: '1' });
  const ca = () => readFileSync(azurite.env.AZURE_CA);
  const reaching = (az) =>
    serviceWith({ endpoint: azurite.env.AZURE_BLOB_ENDPOINT, ca: ca(), ...az }, { http: { ca: ca() } });
  async function container() {
    const [url, owner] = [`az://c${randomBytes(8).toString('hex')}/`, reaching(azOptions(azurite))];
    await owner.createBucket(url);
    await owner.upload(`${url}a b`, 'content');
    return { url, owner };
  }
  /** Azurite checks the claims of a token, and not its signature. */
  function token(seconds = 3600) {
    const now = Math.floor(Date.now() / 1000);
    const claims = {
      aud: 'https://storage.azure.com',
      iss: 'https://sts.windows.net/t/',
      iat: now - 99,
      nbf: now - 99,
      exp: now + seconds,
      oid: 'o',
      tid: 't',
    };
    return `${[{ alg: 'HS256', typ: 'JWT' }, claims].map((part) => Buffer.from(JSON.stringify(part)).toString('base64url')).join('.')}.x`;
  }
  const issuing = (...tokens) => ({
    getToken: vi.fn(async () => ({ token: tokens.shift(), expiresOnTimestamp: Date.now() + 3_600_000 })),
  });
  const connectionString = () =>
    `DefaultEndpointsProtocol=https;AccountName=${azurite.env.AZURE_ACCOUNT};AccountKey=${azurite.env.AZURE_KEY};BlobEndpoint=${azurite.env.AZURE_BLOB_ENDPOINT}`;
  const client = () => BlobServiceClient.fromConnectionString(connectionString());
  const accountSas = () =>
    new URL(client().generateAccountSasUrl(undefined, AccountSASPermissions.parse('rwdlac'))).search;
  const sas = async (url) => {
    const terms = { permissions: 'racwdl', expiresOn: new Date(Date.now() + 3_600_000) };
    return new URL(await client().getContainerClient(new URL(url).host).generateSasUrl(terms)).search;
  };

  it.each([
    ['a connection string', () => ({ connectionString: connectionString(), endpoint: undefined })],
    ['a SAS', async (url) => ({ sas: await sas(url) })],
    ['a SAS for the whole account', () => ({ sas: accountSas() })],
    ['a client with a key', () => ({ client: client(), endpoint: undefined })],
    [
      'a client with a SAS',
      async (url) => ({ client: new BlobServiceClient(azurite.env.AZURE_BLOB_ENDPOINT + (await sas(url))) }),
    ],
    ['a credential', () => ({ credential: issuing(token()) })],
  ])('moves a tree with %s', async (_, az) => {
    const { url } = await container();
    const fs = reaching(await az(url));
    await fs.upload(`${url}d/1`, 'one');
    await fs.copy(`${url}a b`, `${url}d/2`);
    await fs.move(`${url}d`, `${url}e`);
    expect((await fs.list(url, { recursive: true })).map(({ path }) => path)).toEqual(['a b', 'e', 'e/1', 'e/2']);
    expect(String(await fs.download(`${url}e/2`))).toBe('content');
  });

  it('shares one token, and gets a new one when it is rejected', async () => {
    const [{ url }, credential] = [await container(), issuing(token(-9), token())];
    const fs = reaching({ credential });
    await Promise.all([1, 2, 3].map(() => fs.download(`${url}a b`)));
    expect(credential.getToken).toHaveBeenCalledTimes(2);
  });

  it('finds the default credentials', async () => {
    const [{ url }, bin] = [await container(), tempDir()];
    writeFileSync(join(bin, 'az'), `#!/bin/sh\necho '${JSON.stringify({ accessToken: token(), expires_on: 4e9 })}'\n`);
    chmodSync(join(bin, 'az'), 0o755);
    vi.stubEnv('PATH', `${bin}:${process.env.PATH}`);
    // The chain is only this link, so it asks no metadata address.
    vi.stubEnv('AZURE_TOKEN_CREDENTIALS', 'AzureCliCredential');
    setVariables({});
    expect(String(await reaching({ anonymous: false }).download(`${url}a b`))).toBe('content');
  });

  it('is refused without credentials or with wrong ones, and shows no secret', async () => {
    const { url } = await container();
    for (const az of [
      { anonymous: true },
      { key: KEY },
      { sas: (await sas(url)).replace(/sig=[^&]*/, 'sig=SECRET') },
    ]) {
      const error = await failure(reaching(az).download(`${url}a b`));
      expect(error.code).toMatch(/^(UNAUTHENTICATED|PERMISSION_DENIED)$/);
      for (const secret of [KEY, 'SECRET']) expect(inspect(error, { depth: 9 })).not.toContain(secret);
    }
  });

  it.each([
    ['a key', () => azOptions(azurite)],
    ['a credential', () => ({ credential: issuing(token()) })],
  ])('signs with %s a URL that allows one thing', async (_, az) => {
    const [{ url }, fs] = [await container(), reaching(az())];
    const signed = await fs.sign(`${url}a b`, { contentType: 'text/x-sample', contentDisposition: 'attachment' });
    const stream = await fs.openURL(signed);
    expect(stream.headers).toMatchObject({ 'content-type': 'text/x-sample', 'content-disposition': 'attachment' });
    expect(String(await stream.toArray())).toBe('content');
    const put = { http: { headers: { 'x-ms-blob-type': 'BlockBlob' } } };
    expect((await failure(fs.upload(signed, 'x', put))).code).toBe('PERMISSION_DENIED');
    await fs.upload(await fs.sign(`${url}new`, { method: 'PUT' }), 'sent', put);
    expect(String(await fs.download(`${url}new`))).toBe('sent');
    expect((await failure(fs.sign(`${url}new`, { method: 'PUT', contentType: 'a/b' }))).code).toBe('UNSUPPORTED');
  });

  it('never hands out its own SAS as a signed URL', async () => {
    expect((await failure(reaching({ sas: await sas('az://any') }).sign('az://any/a'))).code).toBe('UNAUTHENTICATED');
  });
});
