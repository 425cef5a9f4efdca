// A disk or server may take `a` and `A` for one name without saying so, as such a disk can be mounted anywhere.
// So this goes by what the store does.
import { crc32 } from 'node:zlib';
import { StorageError } from '../../../core/errors.js';
import type { Location } from '../../../core/location.js';
import type { Place } from '../../call/outcomes.js';
import { listLevel } from '../../list/tree.js';
import type { Store } from '../../store/store.js';
import { type Destination, folded } from '../../write/destination.js';

/** A few bytes for all the spellings of a path. A chance match costs only a closer look. */
export function hashOfFolded(path: string): number {
  return crc32(folded(path)) >>> 2;
}

export async function namesIn(store: Store, directory: Location): Promise<Set<string>> {
  const names = new Set<string>();
  for await (const { object } of listLevel(store, directory)) names.add(object.name);
  return names;
}

/** Tells whether two spellings of a path are one object: the store finds both, yet does not list both. */
export class Spellings {
  #listed: { directory: string; names: Set<string> } | undefined;

  constructor(private readonly destination: Destination) {}

  async areOne(path: string, other: string): Promise<boolean> {
    const { store, root } = this.destination;
    if (!(await store.existing(root.child(other)))) return false;
    const [names, otherNames] = [path.split('/'), other.split('/')];
    const first = names.findIndex((name, index) => name !== otherNames[index]);
    if (first < 0) return false;
    const directory = names.slice(0, first).join('/');
    if (this.#listed?.directory !== directory)
      this.#listed = { directory, names: await namesIn(store, root.child(directory)) };
    return ![names[first], otherNames[first]].every((name) => this.#listed?.names.has(name as string));
  }
}

/** Keeps a move from putting two files on one. */
export class FoldingGuard {
  readonly #seen = new Set<number>();

  constructor(private readonly destination: Destination) {}

  /** Whether this path may be another spelling of an earlier one. It must then wait for that, and pass `check`. */
  isSuspect(path: string): boolean {
    return this.#seen.size === this.#seen.add(hashOfFolded(path)).size;
  }

  async check({ at, path }: Place): Promise<void> {
    const { store, root } = this.destination;
    if (!(await store.existing(at))) return;
    const spellings = new Spellings(this.destination);
    for (const twin of new Set([
      path.toLowerCase(),
      path.toUpperCase(),
      path.normalize('NFC'),
      path.normalize('NFD'),
    ])) {
      if (!(await spellings.areOne(path, twin))) continue;
      throw new StorageError(
        'ALREADY_EXISTS',
        `it would land on another file, as ${root} does not tell such names apart`,
      );
    }
  }
}
