// Names and attributes cannot show that two directories are different. A file that appears in only one of them can.
import { hasCode, ifFound } from '../../../core/errors.js';
import type { Location } from '../../../core/location.js';
import { stagingName } from '../../../core/staging-name.js';
import type { Store } from '../../store/store.js';

/**
 * Whether `directory` is one of `candidates` in the `other` store. It writes an empty file there for a moment.
 * A candidate that we may not look into counts as another place, unless `needsAnswer` is set.
 */
export async function isOneDirectory(
  store: Store,
  directory: Location,
  other: Store,
  candidates: readonly Location[],
  { needsAnswer = false } = {},
): Promise<boolean> {
  if (candidates.length === 0) return false;
  const name = stagingName('probe');
  const at = directory.child(name);
  const [writer, deleter] = [store.managerWith('write', at), store.managerWith('delete', at)];
  const showsIn = async (candidate: Location) => {
    try {
      // Some web servers answer every name with a page.
      return !(await other.stat(candidate.child(name))).size;
    } catch (error) {
      const isBarred = !needsAnswer && hasCode(error, 'PERMISSION_DENIED', 'INVALID_ARGUMENT');
      if (isBarred || hasCode(error, 'NOT_FOUND')) return false;
      throw error;
    }
  };
  try {
    await store.call(directory, (call) => writer.write(at, new Uint8Array(), { ...call, attributes: {}, size: 0 }));
    return (await Promise.all(candidates.map(showsIn))).includes(true);
  } finally {
    await store.cleanUp(at, 'the empty file', async (call) => {
      const [failure] = await deleter.delete([{ at, type: 'file' }], call);
      if (failure) throw failure;
    });
  }
}

/** `directory`, or the nearest above it that is there. A probe must not leave parents behind. */
export async function nearestDirectory(store: Store, directory: Location): Promise<Location> {
  let at = directory.asDirectory();
  if (store.capabilities.directories !== 'real') return at;
  while (at.path !== '' && !(await ifFound(store.stat(at.asFile(), true)))) at = at.parent;
  return at;
}

/** The same place by its path with no links, where the store can tell that. */
export async function resolved(store: Store, at: Location): Promise<Location> {
  if (store.capabilities.directories !== 'real') return at;
  const [identity, top] = await Promise.all([
    store.identify(at, true),
    store.identify(at.withPath(''), true).catch(() => {}),
  ]);
  return top !== undefined && `${identity}/`.startsWith(`${top}/`) ? at.withPath(identity.slice(top.length + 1)) : at;
}
