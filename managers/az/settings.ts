// Which account the options and the environment mean, and with what secret. No message quotes a value.
import { StorageError } from '../../src/core/errors.js';
import { soleIdentity } from '../common/identity.js';
import { endpointRule } from '../common/network-options.js';
import { endpointName } from '../common/urls.js';
import { type AzOptions, IDENTITIES } from './options.js';

const AZURE_HOST =
  /^(\w+)(?:-secondary)?\.(?:[\w.]+\.)?(?:blob|dfs)\.(core\.(?:windows\.net|usgovcloudapi\.net|chinacloudapi\.cn)|storage\.azure\.net)$/;
/** What `UseDevelopmentStorage=true` stands for. Microsoft publishes this key. */
const EMULATOR = {
  account: 'devstoreaccount1',
  endpoint: 'http://127.0.0.1:10000/devstoreaccount1',
  key: 'Eby8vdM02xNOcqFlqUwJPLlmEtlCDXJ1OUzFT50uSRZ6IFsuFq2UVErCz4I6tq/K1SZFPTOtr/KBHBeksoGMGw==',
};

type Given = Pick<AzOptions, 'account' | 'endpoint' | 'key' | 'sas' | 'credential'>;

/** At most one of `key`, `sas` and `credential` is set. */
export interface Settings extends Omit<Given, 'endpoint'> {
  server: URL;
  /** What comes before the container in a path: usually nothing. */
  root: string;
  /** The same for the usual names of one account. */
  name: string;
  /** With no secret given, Azure's default credentials are to be found. Otherwise the caller is anonymous. */
  usesDefaults: boolean;
}

const invalid = (reason: string) => new StorageError('INVALID_ARGUMENT', reason);

export function resolveSettings(options: AzOptions): Settings {
  const identity = soleIdentity('az', options, IDENTITIES);
  const { account, endpoint, key, sas, credential } = withEnvironment(fromOptions(options), identity !== undefined);
  if (account !== undefined && !/^[a-z0-9]{3,24}$/.test(account))
    throw invalid('the name of an Azure storage account is 3 to 24 small letters and digits');
  if (!endpoint && !account)
    throw invalid(
      'no storage account is named; set AZURE_STORAGE_ACCOUNT, or option "az.account" or "az.connectionString"',
    );
  const server = new URL(endpoint ?? `https://${account}.blob.core.windows.net`);
  const [, hosted, cloud] = AZURE_HOST.exec(server.hostname) ?? [];
  if (hosted && hosted !== account)
    throw invalid(`the endpoint is that of the account "${hosted}", not of "${account}"`);
  // An account's Data Lake endpoint speaks another protocol.
  if (hosted) server.hostname = server.hostname.replace('.dfs.', '.blob.');
  if (key && !account) throw invalid('a key needs the name of its account; set option "az.account"');
  if (key && !/^[A-Za-z0-9+/]+={0,2}$/.test(key)) throw invalid("the account's key is not base64");
  if (sas && !/^(?=[!-~]+$)[^#]*\bsig=[^#]+$/.test(sas)) throw invalid('the SAS is not the query of a signed URL');
  const isSecure = server.protocol === 'https:';
  const hasSecret = Boolean(key || sas || credential);
  const usesDefaults = !hasSecret && !(options.anonymous ?? (identity !== undefined || !(hosted && isSecure)));
  if ((credential || usesDefaults) && !isSecure) throw invalid('a token is sent only to an https:// endpoint');
  return {
    server,
    root: server.pathname.replace(/\/+$/, ''),
    name: hosted ? `${hosted}.${cloud}` : endpointName(server),
    account,
    ...(key ? { key } : { sas: sas?.replace(/^[^?]*\?/, ''), credential }),
    usesDefaults,
  };
}

/** The account that the options alone name, or `''`. */
export function accountName(options: AzOptions): string {
  const { account, endpoint } = fromOptions(options);
  return account ?? endpoint ?? '';
}

function fromOptions({ connectionString, client, account, endpoint, key, sas, credential }: AzOptions): Given {
  const whole = connectionString ? parseConnectionString(connectionString) : client && fromClient(client);
  if (!whole) return named({ account, endpoint, key, sas, credential });
  if (account && account !== (whole.account ?? account))
    throw invalid(`option "az.account" names another account than "az.${client ? 'client' : 'connectionString'}"`);
  return named({ ...whole, account: whole.account ?? account, endpoint: endpoint ?? whole.endpoint });
}

/** The environment says nothing about an account other than its own, so its secret reaches no other. */
function withEnvironment(given: Given, hasIdentity: boolean): Given {
  if (hasIdentity && given.endpoint) return given;
  const found = fromEnvironment();
  const isSame = given.account ? given.account === (found.account ?? given.account) : !given.endpoint;
  if (!isSame && given.endpoint !== (found.endpoint ?? '')) return given;
  const place = { account: given.account ?? found.account, endpoint: given.endpoint ?? found.endpoint };
  return { ...(hasIdentity ? given : found), ...place };
}

function fromEnvironment(): Given {
  const variable = (...names: string[]) =>
    names.map((name) => process.env[`AZURE_STORAGE_${name}`]?.trim()).find(Boolean);
  const connectionString = variable('CONNECTION_STRING');
  if (connectionString) return parseConnectionString(connectionString);
  return named({
    account: variable('ACCOUNT', 'ACCOUNT_NAME'),
    endpoint: variable('SERVICE_ENDPOINT'),
    key: variable('KEY', 'ACCOUNT_KEY'),
    sas: variable('SAS_TOKEN'),
  });
}

function parseConnectionString(text: string): Given {
  const pairs = [...text.matchAll(/(\w+)\s*=([^;]*)/g)];
  const fields = Object.fromEntries(
    pairs.map(([, name = '', value = '']) => [name.toLowerCase(), value.trim() || undefined]),
  );
  if (fields.usedevelopmentstorage?.toLowerCase() === 'true') return EMULATOR;
  const {
    accountname: account,
    defaultendpointsprotocol: protocol = 'https',
    endpointsuffix: suffix = 'core.windows.net',
  } = fields;
  const endpoint = fields.blobendpoint ?? (account && `${protocol}://${account}.blob.${suffix}`);
  if (!endpoint) throw invalid('the connection string has neither AccountName nor BlobEndpoint');
  return named({ account, endpoint, key: fields.accountkey, sas: fields.sharedaccesssignature });
}

function fromClient({ url, credential }: NonNullable<AzOptions['client']>): Given {
  const [endpoint, sas] = url.split('?');
  if ('getToken' in credential) return named({ endpoint, credential: credential as Given['credential'] });
  const { accountName, accountKey } = credential as { accountName?: string; accountKey?: Buffer };
  return named({ endpoint, account: accountName, key: accountKey?.toString('base64'), sas });
}

/** Checks the endpoint, and takes the account from it if need be: from Azure's host name, or from an emulator's path. */
function named(given: Given): Given {
  if (given.endpoint === undefined) return given;
  if (!endpointRule.accepts(given.endpoint)) throw invalid(`the Azure endpoint must be ${endpointRule.expected}`);
  const { hostname, pathname } = new URL(given.endpoint);
  return {
    ...given,
    account: given.account ?? (AZURE_HOST.exec(hostname) ?? /^\/([a-z0-9]{3,24})\/?$/.exec(pathname))?.[1],
  };
}
