import { StorageError } from '../../src/core/errors.js';
import type { Location } from '../../src/core/location.js';
import type { Body } from '../../src/core/object.js';
import type { Limits } from '../../src/core/options.js';

const DEEPEST_PATH = 256;

export function checkEntries(count: number, { archiveEntries }: Required<Limits>): void {
  if (count > archiveEntries) throw exceeded(`the archive has more than ${archiveEntries} entries`, 'archiveEntries');
}

/** Each level of a path is a directory to be listed under a path of its own, so the cost is quadratic. */
export function checkDepth(path: string): void {
  if (path.length <= DEEPEST_PATH || path.split('/').length <= DEEPEST_PATH) return;
  throw new StorageError('LIMIT_EXCEEDED', `a path in the archive is more than ${DEEPEST_PATH} directories deep`);
}

/** `file` is where an archive is stored, perhaps inside others. */
export function checkNesting(file: Location, { archiveNesting }: Required<Limits>): void {
  let depth = 1;
  for (let outer = file.container; outer; outer = outer.container) depth++;
  if (depth > archiveNesting) throw exceeded(`archives are nested more than ${archiveNesting} deep`, 'archiveNesting');
}

export function checkExpansion(unpacked: number, stored: number, limits: Required<Limits>): void {
  if (unpacked <= limits.archiveExpansionFrom || unpacked <= stored * limits.archiveExpansion) return;
  throw exceeded(`it unpacks to more than ${limits.archiveExpansion} times its stored size`, 'archiveExpansion');
}

/** Decodes `body`, calling `check` with the bytes that have come out and gone in before each chunk is passed on. */
export async function* metered(
  body: Body,
  decode: (body: Body) => Body,
  check: (unpacked: number, consumed: number) => void,
): Body {
  let consumed = 0;
  let unpacked = 0;
  async function* counted(): Body {
    for await (const chunk of body) {
      consumed += chunk.length;
      yield chunk;
    }
  }
  for await (const chunk of decode(counted())) {
    unpacked += chunk.length;
    check(unpacked, consumed);
    yield chunk;
  }
}

function exceeded(what: string, limit: keyof Limits): StorageError {
  return new StorageError('LIMIT_EXCEEDED', `${what}; if you trust it, raise limits.${limit}`);
}
