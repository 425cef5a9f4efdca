import { randomBytes } from 'node:crypto';
import { StorageError } from '../../../src/core/errors.js';
import { oneLine, refusal, STATUS } from '../errors.js';

const NOT_INSTALLED = 127;
/** A script exits with this plus an SFTP status. */
const STATUS_BASE = 100;

export const MISSING = STATUS_BASE + STATUS.missing;
export const DENIED = STATUS_BASE + STATUS.denied;
const MALFORMED = STATUS_BASE + STATUS.badMessage;

/**
 * Goes before every script. Commands tell why they failed only in words, so these functions find out first.
 * A path that cannot be looked up, as on a broken mount, is not thereby missing.
 * They take absolute paths, which no command can mistake for options.
 */
export const PRELUDE = `LC_ALL=C TZ=UTC0; export LC_ALL TZ
absent() {
  e=$(ls -dL "$1" 2>&1) && exit ${MISSING}
  case \${e##*: } in
    'No such file'*|'Not a directory'*|*[Ss]'ymbolic link'*) exit ${MISSING};;
    'Permission denied'*|'Operation not permitted'*) exit ${DENIED};;
    *'too long'*) exit ${MALFORMED};;
  esac
  printf %s "$e" >&2; exit 1
}
present() { [ -e "$1" ] || [ -L "$1" ] || absent "$1"; }
reachable() { [ -e "$1" ] || absent "$1"; }
readable() { reachable "$1"; [ -r "$1" ] || exit ${DENIED}; }
enter() { [ -d "$1" ] || absent "$1"; cd -P "$1" || exit ${DENIED}; }
changeable() { d=\${1%/*}/; [ -d "$d" ] || absent "$d"; [ -w "$d" ] && [ -x "$d" ] || exit ${DENIED}; }
`;

/** Shell code, as opposed to text that must be quoted. */
export class Script {
  constructor(readonly code: string) {}
}

/** A template whose every string becomes exactly one word of a POSIX shell. */
export function sh(parts: TemplateStringsArray, ...values: (string | number | Script)[]): Script {
  const words = values.map((value) =>
    value instanceof Script ? value.code : `'${String(value).replaceAll("'", "'\\''")}'`,
  );
  return new Script(String.raw({ raw: parts }, ...words));
}

/** Text that no file name, and no start-up file of the user's, can foresee. */
export const newMarker = () => `afs${randomBytes(12).toString('hex')}`;

/** The error for a script that ended with this status. */
export function scriptError(status: number | undefined, stderr: string): StorageError {
  if (status === NOT_INSTALLED) {
    return new StorageError('UNSUPPORTED', `the server has no SFTP, and lacks a command (${oneLine(stderr)})`);
  }
  if (status === undefined) return new StorageError('UNAVAILABLE', 'a command on the server was cut short');
  return refusal([MISSING, DENIED, MALFORMED].includes(status) ? status - STATUS_BASE : STATUS.failure, stderr);
}
