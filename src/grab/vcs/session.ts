import { existsSync, rmSync } from 'node:fs';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { sleep } from '../../core/abort.js';
import { StorageError } from '../../core/errors.js';
import { decodeLeniently } from '../../core/location.js';
import { redact } from '../../core/redact.js';
import { Gate } from '../../stream/gate.js';
import { DEFAULT_RETRIES, DEFAULT_RETRY_DELAY, DEFAULT_TIMEOUT, Retry } from '../../stream/retry.js';
import { isLocal, scpParts, sshOrigin } from '../address.js';
import { type Login, matchCredential } from '../credentials.js';
import { onExit } from '../program.js';
import type { Job } from '../types.js';

/** What a run of git or hg needs around it. */
export interface Session {
  job: Job;
  /** The repository's address, with no secret in it. */
  remote: string;
  isLocal: boolean;
  /** For a repository over HTTP. `login` has no password if only a user was named. */
  web?: { url: URL; login?: Pick<Login, 'username'> & Partial<Login> };
  /** An empty directory to work in. */
  directory: string;
  /** In milliseconds; 0 for never. */
  timeout: number;
  /** Writes a file that only this user can read, and that goes when the session ends. Resolves to its path. */
  secretFile(name: string, content: string | Uint8Array, mode?: number): Promise<string>;
  /** Repeats `attempt` after a failure that may pass. */
  retrying<T>(attempt: () => Promise<T>): Promise<T>;
}

export async function withSession<T>(given: Job, work: (session: Session) => Promise<T>): Promise<T> {
  const job = withDefaults(given);
  const { keepRepository } = job.options;
  if (keepRepository && job.source.subdir) {
    const option = 'keepRepository';
    throw new StorageError('INVALID_ARGUMENT', `option "${option}" is for a whole repository, not //subdir`, {
      option,
    });
  }
  const place = placeOf(job);
  const directory = await job.scratch();
  if (!existsSync(directory)) throw new StorageError('UNSUPPORTED', 'a repository needs a service with a real disk');

  let secrets: string | undefined;
  const removeSecrets = () => secrets && rmSync(secrets, { recursive: true, force: true });
  const forget = onExit(removeSecrets);
  const secretFile: Session['secretFile'] = async (name, content, mode = 0o600) => {
    secrets ??= await mkdtemp(join(resolve(tmpdir()), 'afs-grab-'));
    await writeFile(join(secrets, name), content, { mode });
    return join(secrets, name);
  };
  const { timeout = DEFAULT_TIMEOUT } = job.call;
  try {
    return await work({ job, ...place, directory, timeout, secretFile, retrying: (attempt) => retrying(job, attempt) });
  } finally {
    removeSecrets();
    forget();
  }
}

export function removeTree(path: string): Promise<void> {
  return rm(path, { recursive: true, force: true });
}

/** The PEM options of `http` as files, which is how both programs take them. */
export async function certificateFiles({ job, secretFile }: Session) {
  const { ca, cert, key, passphrase } = job.call.http ?? {};
  if (passphrase !== undefined) throw new StorageError('UNSUPPORTED', 'a repository needs http.key to be unencrypted');
  const joined = ca && [ca].flat().map((each) => `${Buffer.from(each)}\n`);
  return {
    ca: joined ? await secretFile('ca.pem', joined.join('')) : undefined,
    cert: cert && (await secretFile('cert.pem', cert)),
    key: key && (await secretFile('key.pem', key)),
  };
}

/** The programs go round the service, so what it and `init` have for the repository's address is looked up for them. */
function withDefaults(job: Job): Job {
  const { url } = job.source;
  const scp = scpParts(url);
  const address = scp ? `${sshOrigin(scp)}/${scp.path.replace(/^\//, '')}` : url;
  // No store has git's own scheme.
  return { ...job, call: job.fs.optionsAt(address.replace(/^git:/, 'ssh:'), job.call) };
}

function placeOf({ source: { url: address }, options, call }: Job): Pick<Session, 'remote' | 'isLocal' | 'web'> {
  if (isLocal(address)) {
    return { remote: /^file:/i.test(address) ? fileURLToPath(address) : resolve(address), isLocal: true };
  }
  if (!/^https?:\/\//.test(address)) return { remote: address, isLocal: false };
  const url = new URL(address);
  const [username = '', password = ''] = [url.username, url.password].map(decodeLeniently);
  Object.assign(url, { username: '', password: '' });
  const auth = call.http?.auth;
  const given = matchCredential(options.credentials, url) ?? (auth && 'username' in auth ? auth : undefined);
  const login = password ? { username, password } : (given ?? (username ? { username } : undefined));
  if (/[\0\r\n]/.test(Object.values(login ?? {}).join(''))) {
    throw new StorageError('INVALID_ARGUMENT', 'a user name or password must be on one line');
  }
  return { remote: url.href, isLocal: false, web: { url, login } };
}

async function retrying<T>({ call, source }: Job, attempt: () => Promise<T>): Promise<T> {
  const { retries = DEFAULT_RETRIES, retryDelay = DEFAULT_RETRY_DELAY, onRetry } = call;
  const { signal = new AbortController().signal } = call;
  const retry = new Retry({ signal, retries, retryDelay, onRetry, sleep }, new Gate(), {
    toString: () => redact(source.url),
  });
  for (;;) {
    try {
      return await attempt();
    } catch (error) {
      await retry.after(error);
    }
  }
}
