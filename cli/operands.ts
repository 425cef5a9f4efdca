import { realpathSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { type Location, parseUrl, StorageError } from '../index.js';
import { UsageError } from './command.js';

/** The operand that stands for standard input or output. */
export const STANDARD = '-';

const SCP_FORM = /^([^\s/\\:@]+@(?:\[[\da-f:.]+\]|[\w.-]+)):(.*)$/is;

/** The URL or path that an operand means. `user@host:path` is read as scp reads it. */
export function toUrl(operand: string): string {
  if (operand === STANDARD) throw new UsageError('standard input or output cannot be used here; write ./- for a file');
  const [, host, path = ''] = SCP_FORM.exec(operand) ?? [];
  const url = host ? `scp://${host}${path.startsWith('/') ? path : `/~/${path.replace(/^[~.](\/|$)/, '')}`}` : operand;
  asUsage(() => parseUrl(url));
  return url;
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
