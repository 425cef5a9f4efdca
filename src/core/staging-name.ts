import { hash, randomUUID } from 'node:crypto';

const STAGING_NAME = /^(\.afs-[0-9a-f]{12}-)[0-9a-f]{12}\.tmp$/;
const LOCK_NAME = /^\.afs-[0-9a-f]{12}-(commit|download)\.lock$/;
const SPARE_PARTIAL_NAME = /^\.afs-[0-9a-f]{12}-spare\.partial(\.afs)?$/;

/** How every staging name for the file `name` starts. It is short, whatever the length of `name`. */
export function stagingPrefix(name: string): string {
  return `.afs-${hash('sha1', name).slice(0, 12)}-`;
}

/** A new name under which to write the file `name`, in the same directory. */
export function stagingName(name: string): string {
  return `${stagingPrefix(name)}${randomUUID().slice(-12)}.tmp`;
}

/** The `stagingPrefix` that `candidate` was made with, if it is a staging name. */
export function stagingPrefixOf(candidate: string): string | undefined {
  return STAGING_NAME.exec(candidate)?.[1];
}

/** The directory that locks the file `name`. Spellings that a disk may take for one name share it. */
export function lockName(name: string, purpose: 'commit' | 'download'): string {
  return `${stagingPrefix(name.toUpperCase().toLowerCase().normalize('NFD'))}${purpose}.lock`;
}

export function isLockName(candidate: string): boolean {
  return LOCK_NAME.test(candidate);
}

/** Where the file `name` is downloaded to when `<name>.partial` cannot be used. */
export function sparePartialName(name: string): string {
  return `${stagingPrefix(name)}spare.partial`;
}

/** Whether it is one of our temporary names. `<name>.partial` is not: only its record can show that. */
export function isTemporaryName(candidate: string): boolean {
  return [STAGING_NAME, LOCK_NAME, SPARE_PARTIAL_NAME].some((pattern) => pattern.test(candidate));
}
