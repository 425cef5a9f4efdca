import { type ErrorCode, StorageError } from '../../core/errors.js';
import { redact } from '../../core/redact.js';

type Kind = readonly [says: RegExp, code: ErrorCode, reason: string, retryable?: boolean];

const status = (codes: string) => new RegExp(`(returned error:|HTTP Error|RPC failed; HTTP) (${codes})\\b`, 'i');

/** Both programs exit with one status for every failure, so their words, in English, are all there is to go by. */
const KINDS: readonly Kind[] = [
  [
    /\bssh: (command )?not found|cannot run ssh/i,
    'UNSUPPORTED',
    'there is no program "ssh" on the PATH; install OpenSSH',
  ],
  [/HOST IDENTIFICATION HAS CHANGED|REVOKED HOST KEY/, 'UNAUTHENTICATED', "the server's host key is not the known one"],
  [
    /Host key verification failed/,
    'UNAUTHENTICATED',
    "the server's host key is not known; add it to known_hosts, or give ssh.knownHosts or ssh.hostFingerprint",
  ],
  [
    /Permission denied \(|Too many authentication failures/,
    'UNAUTHENTICATED',
    'the server accepts none of the SSH keys',
  ],
  [
    /certificate (verif|problem)|certificate subject name|CERTIFICATE_VERIFY_FAILED|certificate error/i,
    'UNAUTHENTICATED',
    "the server's certificate is not trusted",
  ],
  [
    /could not read (Username|Password)|authorization required/i,
    'UNAUTHENTICATED',
    'the server asks for credentials, as some do for a repository that is not there',
  ],
  [/(Authentication|authorization) failed/i, 'UNAUTHENTICATED', 'the server refuses the credentials'],
  [status('401|407'), 'UNAUTHENTICATED', 'the server or proxy refuses the credentials'],
  [status('403'), 'PERMISSION_DENIED', 'the server denies access to the repository'],
  [status('408|429|5\\d\\d'), 'UNAVAILABLE', 'the server is failing or busy'],
  [
    status('30\\d'),
    'UNSUPPORTED',
    'the server redirects, which is not followed with headers or a token; use the new URL',
  ],
  [status('404|410'), 'NOT_FOUND', 'there is no such repository'],
  [
    /repository .*not found|does not appear to be an? (git|hg) repo|is this a git repo|repository not exported|could not be found/i,
    'NOT_FOUND',
    'there is no such repository',
  ],
  [
    /transport '.*' not allowed|Protocol .* (not supported|disabled)/,
    'UNSUPPORTED',
    'it leads to a transport that is not allowed',
  ],
  [/No space left|quota exceeded/i, 'LIMIT_EXCEEDED', 'the disk is full'],
  [
    /invalid path|path contains illegal|traverses symbolic link/,
    'INVALID_ARGUMENT',
    'it holds a path that is not safe to write',
  ],
  [/Temporary failure in name resolution/i, 'UNAVAILABLE', 'the host name could not be looked up'],
  [
    /Could not resolve|unable to look up|Name or service not known|nodename nor servname/i,
    'UNAVAILABLE',
    'the host name is unknown; check its spelling',
    false,
  ],
  [/timed out|Operation too slow|Timeout, server/i, 'TIMEOUT', 'the connection timed out'],
  [
    /Connection refused|(Failed|Couldn't|unable) to connect|No route to host|unreachable/i,
    'UNAVAILABLE',
    'the server cannot be reached; check the host and port',
  ],
  [
    /Connection (reset|closed)|closed connection|early EOF|hung up|unexpected disconnect|RPC failed|Empty reply|transfer closed|Broken pipe|(Recv|Send) failure|non-properly terminated|stream ended unexpectedly|incomplete response|HTTP request error/i,
    'UNAVAILABLE',
    'the connection broke',
  ],
];

/** The error for what git or hg printed as it failed. `secrets` are hidden, should the server echo them. */
export function programError(program: string, output: string, secrets: readonly (string | undefined)[]): StorageError {
  const hidden = secrets.reduce<string>((text, secret) => (secret ? text.replaceAll(secret, '***') : text), output);
  const lines = redact(hidden)
    .split(/[\r\n]+/)
    .map((line) => line.replace(/\p{Control}/gu, ' ').trim())
    .filter((line) => line !== '' && !/\d+% \(/.test(line));
  const cause = new Error(lines.slice(-20).join('\n'));
  const [, code, reason, retryable] = KINDS.find(([says]) => says.test(output)) ?? [];
  if (code && reason) return new StorageError(code, reason, { retryable, cause });
  const telling = lines.find((line) => /^(fatal|abort|error):/.test(line)) ?? lines.at(-1) ?? 'it said nothing';
  return new StorageError('UNKNOWN', `${program} failed: ${telling.slice(0, 300)}`, { cause });
}

export function noSuchRevision(kinds: string, name: string | undefined): StorageError {
  return new StorageError(
    'NOT_FOUND',
    name === undefined
      ? 'the repository is empty, or has no default branch'
      : `there is no ${kinds} ${JSON.stringify(name)}`,
  );
}
