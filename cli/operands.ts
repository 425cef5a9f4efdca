import { realpathSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { type Location, parseUrl, type Service, StorageError } from '../index.js';
import { UsageError } from './command.js';
import { isSshHost } from './ssh-hosts.js';

/** The operand that stands for standard input or output. */
export const STANDARD = '-';

const SCP_FORM = /^([^\s/\\:@]+@(?:\[[\da-f:.]+\]|[\w.-]+)):(.*)$/is;

// One letter before the colon is a drive on Windows.
const HOST_FORM = process.platform === 'win32' ? /^(\w[\w.-]+):(?!\/\/)(.*)$/s : /^(\w[\w.-]*):(?!\/\/)(.*)$/s;

let configured: Service | undefined;

/** From now on, the SSH config of an operand's host is the one that `fs` would read. */
export function useSshConfigOf(fs: Service): void {
  configured = fs;
}

/** The URL or path that an operand means. `user@host:path` is read as scp reads it. */
export function toUrl(operand: string): string {
  if (operand === STANDARD) throw new UsageError('standard input or output cannot be used here; write ./- for a file');
  const [, host, path = ''] = SCP_FORM.exec(operand) ?? [];
  const url = host ? scpUrl(host, path) : operand;
  refuseSshHost(operand);
  asUsage(() => parseUrl(url));
  return url;
}

/** Like `toUrl`, for a place that is to hold the only copy of something. */
export function lastingUrl(operand: string): string {
  const url = toUrl(operand);
  const at = outermost(url);
  if (at.scheme === 'mem') throw new UsageError(`${at} is in this command's memory, and would be lost when it ends`);
  return url;
}

/** For a URL inside archives, the file that holds them all. */
export function outermost(url: string): Location {
  let at = parseUrl(url);
  while (at.container) at = at.container;
  return at;
}

/** Like `toUrl`, for a bucket itself. */
export function bucketUrl(operand: string): string {
  const at = parseUrl(toUrl(operand));
  if (at.path === '' && at.authority !== '') return at.href;
  throw new UsageError(`${at} is not a bucket; write one as ${at.authority ? at.scheme : 's3'}://name, with no path`);
}

function scpUrl(host: string, path: string): string {
  return `scp://${host}${path.startsWith('/') ? path : `/~/${path.replace(/^[~.](\/|$)/, '')}`}`;
}

/** To scp, `web1:f` is on a server; to us it is a local name. Where `web1` is a known host, we do not guess. */
function refuseSshHost(operand: string): void {
  const [, host, path = ''] = HOST_FORM.exec(operand) ?? [];
  if (!host) return;
  const configFile = configured?.optionsAt(scpUrl(host, path)).ssh?.configFile;
  if (configFile === false || !isSshHost(host, configFile)) return;
  const spellings = `${scpUrl(host, path)} for the server, or ./${operand} for a local file`;
  throw new UsageError(`${host} is a host in your SSH config; write ${spellings}`);
}

/** Where `--output` leads, or `undefined` for standard output. It must not replace the operand that is read. */
export function outputUrl(output: string | undefined, input: string): string | undefined {
  if (output === undefined || output === STANDARD) return undefined;
  const url = toUrl(output);
  const at = parseUrl(url);
  if (at.namesDirectory) throw new UsageError('--output must name a file');
  for (let read = input === STANDARD ? undefined : parseUrl(toUrl(input)); read; read = read.container) {
    if (realName(read) === realName(at)) throw new UsageError('--output would replace the file that is read');
  }
  return url;
}

function realName(at: Location): string {
  try {
    return realpathSync.native(fileURLToPath(at.href));
  } catch {
    // It is on another store, or is not there.
    return at.href;
  }
}

/** Turns the library's refusal of a value into a mistake in the command line. */
export function asUsage<Result>(make: () => Result, flag?: string): Result {
  try {
    return make();
  } catch (error) {
    if (!(error instanceof StorageError && error.code === 'INVALID_ARGUMENT')) throw error;
    throw new UsageError(flag ? `${flag}: ${error.message}` : error.message);
  }
}

/** Refuses every option but the `allowed` ones, so that no flag is ignored. */
export function refuseOthers(options: object, allowed: readonly string[], where: string): void {
  const other = Object.keys(options).find((key) => !allowed.includes(key));
  if (other === undefined) return;
  const flag = other === 'match' ? 'choosing files' : `--${other.replace(/[A-Z]/g, '-$&').toLowerCase()}`;
  throw new UsageError(`${flag} does not work with ${where}`);
}
