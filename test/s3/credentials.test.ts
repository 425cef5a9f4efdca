import { hash } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { describe, expect, it } from 'vitest';
import { certificate, serve, service } from '../http/support.js';
import { SECRET } from '../servers/s3/index.mjs';
import { Refusal, refuseIf, xml } from '../servers/s3/protocol.mjs';
import { tempDir } from '../support/files.js';
import { installed } from '../support/servers.js';
import { modelOf, useAwsConfig } from './support.js';

const A = 's3://bucket/a';
const LATER = '2099-01-01T00:00:00Z';
const KEYS = { AWS_ACCESS_KEY_ID: 'ENVIRONMENT', AWS_SECRET_ACCESS_KEY: SECRET };
const keysOf = (name) => `aws_access_key_id = ${name}\naws_secret_access_key = ${SECRET}\n`;

/** The machine's role, as a container is given it. */
async function machineRole() {
  const role = { AccessKeyId: 'MACHINE', SecretAccessKey: SECRET, Token: 't', Expiration: LATER };
  const { origin, requests } = await serve((_request, response) => response.end(JSON.stringify(role)));
  return { requests, variables: { AWS_CONTAINER_CREDENTIALS_FULL_URI: origin } };
}

describe('whose credentials', () => {
  it.each([
    ['MACHINE', '[default]\nregion = eu-west-1', {}],
    ['DEFAULT', `[default]\n${keysOf('DEFAULT')}`, {}],
    ['ENVIRONMENT', `[default]\n${keysOf('DEFAULT')}`, KEYS],
    ['WORK', `[profile work]\n${keysOf('WORK')}`, { ...KEYS, AWS_PROFILE: 'work' }],
    ['ENVIRONMENT', '[profile work]\nregion = eu-west-1', { ...KEYS, AWS_PROFILE: 'work' }],
  ])('are %s with %j', async (expected, config, variables) => {
    useAwsConfig(config, { ...(await machineRole()).variables, ...variables });
    const { fs, requests } = await modelOf('aws', { credentials: undefined });
    await fs.upload(A, 'x');
    expect(requests[0].signer).toBe(expected);
  });

  it.each([
    ['a mistyped profile', `[profile work]\n${keysOf('WORK')}`, { AWS_PROFILE: 'wrok' }],
    ['a program that fails', '[default]\ncredential_process = false', {}],
    ['half a key', '', { AWS_ACCESS_KEY_ID: 'HALF' }],
  ])("are never the machine's after %s", async (_what, config, variables) => {
    const role = await machineRole();
    useAwsConfig(config, { ...role.variables, ...variables });
    const { fs, requests } = await modelOf('aws', { credentials: undefined });
    await expect(fs.upload(A, 'x')).rejects.toMatchObject({ code: 'UNAUTHENTICATED' });
    expect([...role.requests, ...requests]).toEqual([]);
  });

  it('come from SSO through the proxy', async () => {
    const roleCredentials = { accessKeyId: 'SSO', secretAccessKey: SECRET, sessionToken: 't', expiration: 4e12 };
    const portal = await serve((_request, response) => response.writeHead(403).end());
    const proxy = await serve(({ url }, response) =>
      response.end(url.includes('/federation/') ? JSON.stringify({ roleCredentials }) : 'x'),
    );
    const account = 'sso_account_id = 1\nsso_role_name = r\nsso_region = us-east-1\nsso_start_url = start';
    const cache = join(useAwsConfig(`[default]\n${account}`, { AWS_ENDPOINT_URL: portal.origin }), '.aws/sso/cache');
    mkdirSync(cache, { recursive: true });
    writeFileSync(join(cache, `${hash('sha1', 'start')}.json`), JSON.stringify({ accessToken: 't', expiresAt: LATER }));
    await service({ s3: { proxy: proxy.origin } }).download(A);
    expect(proxy.requests[1].headers.authorization).toContain('Credential=SSO/');
    expect(portal.requests).toEqual([]);
  });

  it("are a role's that needs an MFA code", async () => {
    const asked = [];
    const Credentials = { AccessKeyId: 'ROLE', SecretAccessKey: SECRET, SessionToken: 't', Expiration: LATER };
    const sts = await serve(async (request, response) => {
      asked.push(new URLSearchParams(await text(request)).get('TokenCode'));
      response.end(xml({ AssumeRoleResponse: { AssumeRoleResult: { Credentials } } }));
    });
    const role = 'role_arn = arn:aws:iam::1:role/r\nsource_profile = user\nmfa_serial = device';
    useAwsConfig(`[default]\n${role}\n[profile user]\n${keysOf('USER')}`, { AWS_ENDPOINT_URL_STS: sts.origin });
    const { origin, requests } = await modelOf();
    const fs = service({ s3: { endpoint: origin, proxy: false } });
    await expect(fs.upload(A, 'x')).rejects.toThrow('needs an MFA code');
    for (const data of 'xy') await fs.upload(A, data, { s3: { mfaCode: '123456' } });
    expect([asked, requests.map(({ signer }) => signer)]).toEqual([['123456'], ['ROLE', 'ROLE']]);
  });
});

describe('the settings of the AWS CLI', () => {
  it('put the bucket in the host', async () => {
    useAwsConfig('[default]\ns3 =\n  addressing_style = virtual');
    const { fs, requests } = await modelOf('spaces');
    await fs.upload(A, 'x');
    expect(requests[0].headers.host).toBe('bucket.fra1.digitaloceanspaces.com');
  });

  it.skipIf(!installed('openssl'))('name the authorities to trust', async () => {
    const [tls, bundle] = [certificate(), join(tempDir(), 'ca.pem')];
    const { origin } = await serve((_request, response) => response.end('x'), tls);
    useAwsConfig('', { ...KEYS, AWS_CA_BUNDLE: bundle });
    const download = () => service({ s3: { endpoint: origin, proxy: false } }).download(A);
    await expect(download()).rejects.toThrow('AWS_CA_BUNDLE');
    writeFileSync(bundle, tls.cert);
    expect(String(await download())).toBe('x');
  });
});

describe.each([
  ['stat', (fs) => fs.stat(A)],
  ['download', (fs) => fs.download(A)],
  ['upload', (fs) => fs.upload(A, 'y')],
  ['list', (fs) => fs.list('s3://bucket/')],
])('%s', (_name, operation) => {
  const tokenOf = ({ headers }) => headers['x-amz-security-token'];

  it('renews a token that has expired, once for all the requests under way', async () => {
    let issued = 0;
    const credentials = async () => ({ accessKeyId: 'A', secretAccessKey: SECRET, sessionToken: `t${++issued}` });
    const { fs, settings } = await modelOf('aws', { credentials });
    await fs.upload(A, 'x');
    settings.before = (call) => refuseIf(tokenOf(call) === 't1', 400, 'ExpiredToken');
    await Promise.all([operation(fs), operation(fs), operation(fs)]);
    expect(issued).toBe(2);
  });

  it("gives the store's reason for a token that cannot be renewed", async () => {
    const { fs, settings } = await modelOf();
    settings.before = () => {
      throw new Refusal(400, 'ExpiredToken', 'It ended at noon.');
    };
    const expected = { code: 'UNAUTHENTICATED', message: expect.stringContaining('It ended at noon.') };
    await expect(operation(fs)).rejects.toMatchObject(expected);
  });

  it("takes the store's time when the clock is off", async () => {
    const { fs, settings, put, requests } = await modelOf();
    put('a', 'x');
    settings.clockOffset = 3_600_000;
    await operation(fs);
    expect(requests[0].status).toBe(403);
  });

  it('asks again when the issuer hangs', async () => {
    let asked = 0;
    const { options, put } = await modelOf();
    const credentials = () => (asked++ === 0 ? new Promise(() => {}) : Promise.resolve(options.credentials));
    put('a', 'x');
    await operation(service({ timeout: 300, s3: { ...options, credentials } }));
    expect(asked).toBe(2);
  });
});
