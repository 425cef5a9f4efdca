import { readFile } from 'node:fs/promises';
import type { CallOptions } from '../../index.js';
import { type FlagGroup, flag, UsageError } from '../command.js';
import type { OutputFlags } from '../output.js';
import { duration, each, integer, size } from './values.js';

export interface GeneralFlags extends OutputFlags {
  config?: string;
  memory?: number;
  bwlimit?: number;
}

export const GENERAL_FLAGS = [
  flag('--config <file>', 'a YAML file with options for each base URL (default: $AFS_CONFIG)'),
  flag('--memory <size>', 'the most that is buffered at once (default: 128M)', size),
  flag('--bwlimit <size>', 'the most bytes a second, over all files; 0 for no limit', size),
  flag('--json', 'print JSON Lines'),
  flag('-q, --quiet', 'print no progress or summary'),
  flag('-v, --verbose', 'also print each file, each retry, and the cause of an error'),
];

interface ConnectionFlags {
  retries?: number;
  retryDelay?: number;
  timeout?: number;
  endpoint?: string;
  endpointUrl?: string;
  signRequest?: boolean;
  project?: string;
  region?: string;
  profile?: string;
  account?: string;
  anonymous?: boolean;
  mfaCode?: string;
  requesterPays?: boolean;
  billingProject?: string;
  encryptionKeyFile?: string;
  keyFile?: string;
  proxy?: string;
  ca?: string;
  identity?: string[];
  knownHosts?: string[];
  hostFingerprint?: string[];
  acceptNewHostKey?: boolean;
  insecureIgnoreHostKey?: boolean;
  staging?: boolean;
  zipEncoding?: string;
}

/** Every command has these. Secrets are not among them, for other users can read a command line. */
export const connection: FlagGroup<CallOptions> = {
  title: 'Connecting',
  flags: [
    flag('--retries <n>', 'failures in a row that are retried (default: 5)', integer(0)),
    flag('--retry-delay <time>', 'the wait before the first retry (default: 100ms)', duration('ms')),
    flag('--timeout <time>', 'the longest wait for a byte; 0 for no limit (default: 20s)', duration('ms')),
    flag('--endpoint <url>', 's3: a compatible server'),
    flag('--endpoint-url <url>', 'the same as --endpoint').conflicts('endpoint'),
    flag('--region <name>', 's3: the region; gs: where mb puts a bucket'),
    flag('--profile <name>', 's3: a profile in ~/.aws'),
    flag('--account <name>', 'az: the storage account'),
    flag('--anonymous', 's3, gs, az: send no credentials'),
    flag('--no-sign-request', 'the same as --anonymous'),
    flag('--mfa-code <code>', "s3: the one-time code of the profile's MFA device"),
    flag('--requester-pays', "s3, gs: accept a requester-pays bucket's charges"),
    flag('--project <id>', 'gs: the project whose buckets are listed and made, and that --requester-pays bills'),
    flag('--billing-project <id>', 'the same as --project').conflicts('project'),
    flag('--encryption-key-file <file>', 's3, gs: your own key for the objects: 32 bytes, or their base64'),
    flag('--key-file <file>', "gs: a service account's key"),
    flag('--proxy <url>', 'http, s3, gs, az: a proxy'),
    flag('--ca <file>', 'http, s3, gs, az: certificates to trust, as PEM'),
    flag('-i, --identity <file>', 'ssh: a private key', each),
    flag('--known-hosts <file>', 'ssh: a known_hosts file', each),
    flag('--host-fingerprint <sha256>', 'ssh: the host key to accept', each),
    flag('--accept-new-host-key', 'ssh: accept and record the key of an unknown host'),
    flag('--insecure-ignore-host-key', 'ssh: accept any host key'),
    flag('--no-staging', 'ssh: write files under their own names, for a server that forbids renaming'),
    flag('--zip-encoding <name>', 'zip: the character set of names that are not UTF-8'),
  ],
  async options(flags: ConnectionFlags) {
    const { retries, retryDelay, timeout, endpoint = flags.endpointUrl, region, profile, keyFile, proxy, ca } = flags;
    const anonymous = flags.anonymous || flags.signRequest === false || undefined;
    const { identity, knownHosts, hostFingerprint, acceptNewHostKey, insecureIgnoreHostKey } = flags;
    const staging = flags.staging === false ? false : undefined;
    const { mfaCode, requesterPays, project = flags.billingProject, encryptionKeyFile } = flags;
    const key = encryptionKeyFile === undefined ? undefined : await readKey(encryptionKeyFile);
    const network = { proxy, ca: ca === undefined ? undefined : String(await readFileOf('--ca', ca)) };
    return {
      retries,
      retryDelay,
      timeout,
      s3: {
        endpoint,
        region,
        profile,
        anonymous,
        mfaCode,
        requesterPays,
        encryption: key && { type: 'customer', key },
        ...network,
      },
      gs: { keyFile, anonymous, requesterPays, projectId: project, encryptionKey: key, ...network },
      az: { account: flags.account, anonymous, ...network },
      http: network,
      ssh: { identityFile: identity, knownHosts, hostFingerprint, acceptNewHostKey, insecureIgnoreHostKey, staging },
      zip: { encoding: flags.zipEncoding, password: process.env.AFS_ZIP_PASSWORD },
    };
  },
};

function readFileOf(flag: string, path: string): Promise<Buffer> {
  return readFile(path).catch((error: Error) => {
    throw new UsageError(`${flag}: ${error.message}`);
  });
}

async function readKey(path: string): Promise<Buffer> {
  const content = await readFileOf('--encryption-key-file', path);
  if (content.length === 32) return content;
  if (/^[A-Za-z0-9+/]{43}=\s*$/.test(String(content))) return Buffer.from(String(content), 'base64');
  throw new UsageError('--encryption-key-file: it must hold 32 bytes, or their base64');
}
