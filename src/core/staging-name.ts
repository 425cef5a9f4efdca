import { hash, randomUUID } from 'node:crypto';

const STAGING_NAME = /^(\.afs-[0-9a-f]{12}-)[0-9a-f]{12}\.tmp$/;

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
