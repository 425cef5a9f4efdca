import { hash, randomInt } from 'node:crypto';
import { readlinkSync } from 'node:fs';
import { hostname } from 'node:os';

const STAGING_NAME = /^(\.afs-[0-9a-f]{12}-)([0-9a-f]{12})\.tmp$/;
const LOCK_NAME = /^\.afs-[0-9a-f]{12}-(commit|download)\.lock$/;
const SPARE_PARTIAL_NAME = /^\.afs-[0-9a-f]{12}-spare\.partial(\.afs)?$/;

/** How every staging name for the file `name` starts. It is short, whatever the length of `name`. */
export function stagingPrefix(name: string): string {
  return `.afs-${hash('sha1', name).slice(0, 12)}-`;
}

/** The last twelve digits of a staging name are a number of three fields, which are this many values wide. */
const FIELDS = { machine: 2 ** 12, process: 2 ** 22, serial: 2 ** 14 };
let serial = randomInt(FIELDS.serial);
let machine: number | undefined;

/** A new name under which to write the file `name`, in the same directory. It tells which process is writing. */
export function stagingName(name: string): string {
  serial = (serial + 1) % FIELDS.serial;
  const mark = (thisMachine() * FIELDS.process + (process.pid % FIELDS.process)) * FIELDS.serial + serial;
  return `${stagingPrefix(name)}${mark.toString(16).padStart(12, '0')}.tmp`;
}

/** Whether it is a staging name that a process of this machine made, which has since ended. */
export function isAbandoned(candidate: string): boolean {
  const digits = STAGING_NAME.exec(candidate)?.[2];
  if (!digits || process.pid >= FIELDS.process) return false;
  const writer = Math.floor(Number.parseInt(digits, 16) / FIELDS.serial);
  if (Math.floor(writer / FIELDS.process) !== thisMachine()) return false;
  try {
    return !process.kill(writer % FIELDS.process, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ESRCH';
  }
}

/** Stands for the set of processes whose ids we can look up. Containers of one host each have their own. */
function thisMachine(): number {
  if (machine !== undefined) return machine;
  let namespace = '';
  try {
    namespace = readlinkSync('/proc/self/ns/pid');
  } catch {
    // Only Linux has one.
  }
  machine = Number.parseInt(hash('sha1', hostname() + namespace).slice(0, 8), 16) % FIELDS.machine;
  return machine;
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
