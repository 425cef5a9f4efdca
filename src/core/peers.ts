import { StorageError } from './errors.js';

/**
 * What to throw when the import of an optional peer fails: the install command, if it is missing.
 * The `import()` must stand in the `try` itself, which tells a bundler that the package may be absent.
 */
export function peerError(error: unknown, purpose: string, ...packages: string[]): unknown {
  if (!/MODULE_NOT_FOUND$/.test(String((error as { code?: unknown }).code))) return error;
  const [what, them] = packages.length > 1 ? ['more packages', 'them'] : ['one more package', 'it'];
  const reason = `${purpose} needs ${what}; install ${them} beside afs-ts with "npm install ${packages.join(' ')}"`;
  return new StorageError('UNSUPPORTED', reason, { cause: error });
}
