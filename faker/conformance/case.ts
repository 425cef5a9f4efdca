import type { Attributes } from '../../src/core/object.js';
import type { StoreAbilities } from '../../src/core/service.js';
import type { Store } from './store.js';

/** Says why a store is not fit for a case, or nothing if it is. */
export type Need = (abilities: StoreAbilities) => string | undefined;

export interface Case {
  /** Unique in the suite. Users skip cases by it, so it stays as it is. */
  name: string;
  needs: readonly Need[];
  run(store: Store): Promise<void>;
}

/** Thrown by a case that learns only as it runs that it does not apply. */
export class Skip extends Error {}

export function need(holds: (abilities: StoreAbilities) => unknown, otherwise: string): Need {
  return (abilities) => (holds(abilities) ? undefined : otherwise);
}

const writing = need((can) => can.write, 'the store is read-only');
export const deleting = need((can) => can.delete, 'the store cannot delete');
export const listing = need((can) => can.directories !== 'none', 'the store cannot list');
export const realDirectories = need((can) => can.directories === 'real', 'the store has no real directories');
export const prefixes = need((can) => can.directories === 'prefixes', 'the store is not one of prefixes');
export const links = need((can) => can.symlinks, 'the store has no symbolic links');
export const ifAbsent = need((can) => can.ifAbsent, 'the store cannot write only if absent');
export const ifVersion = need((can) => can.ifVersion, 'the store cannot write only over a version');

export function keeping(attribute: keyof Attributes): Need {
  return need((can) => can.attributes?.includes(attribute), `the store does not keep ${attribute}`);
}

/** For a case about a refusal. */
export function lacking(other: Need, what: string): Need {
  return need(other, `the store has ${what}, so there is nothing to refuse`);
}

/** A case. Each one makes its own files, so all need a store that can be written. */
export function check(name: string, needs: readonly Need[], run: Case['run']): Case {
  return { name, needs: [writing, ...needs], run };
}
