import type { Attributes } from '../../core/object.js';
import type { Found } from '../store/found.js';

/** What the steps so far mean for one directory of the destination. */
export interface Directory {
  /** `''` for the root. */
  readonly path: string;
  readonly parent: Directory | undefined;
  source?: Found;
  /** As it was listed. */
  dest?: Found;
  /** What it is to end up with. */
  attributes: Attributes;
  /** It is to be there even if it is empty. */
  isWanted?: boolean;
  /** It is there, with other attributes. */
  isStale?: boolean;
  /** It is to be deleted, unless something stays in it. */
  isDoomed?: boolean;
  /** What it holds at the destination is not known. */
  isUnlisted?: boolean;
  /** A file is in its way, or in that of a directory above it. */
  isBlocked?: boolean;
  /** Something will be in it. */
  holds?: boolean;
  /** Something is written into it or deleted from it, which changes its time. */
  isTouched?: boolean;
  isThinned?: boolean;
  /** A step that is under way may yet touch it. */
  isInDoubt?: boolean;
}

const OWNER_ACCESS = 0o700;
const USUAL_ACCESS = 0o755;

/** Whether its owner must change its mode before changing what is in it. */
export function isReadOnly({ mode }: Attributes = {}): boolean {
  return mode !== undefined && (mode & OWNER_ACCESS) !== OWNER_ACCESS;
}

export function isPrivate({ mode }: Attributes): boolean {
  return mode !== undefined && ((mode | OWNER_ACCESS) & USUAL_ACCESS) !== USUAL_ACCESS;
}

export function writable({ mode = 0 }: Attributes): Attributes {
  return { mode: mode | OWNER_ACCESS };
}

/** Whether it must be made, as nothing that is written into it will do that. */
export function isMissing({ isWanted, holds, dest, isThinned }: Directory): boolean {
  // In a bucket, a directory goes with its last key.
  return Boolean(isWanted && !holds && (!dest || (dest.implied && isThinned)));
}

/** The directories that the pairs are still inside of, by their path and a final slash. */
export class OpenDirectories {
  readonly #open = new Map<string, Directory>();
  #newest: Directory;

  constructor(readonly root: Directory) {
    this.#newest = root;
  }

  at(path: string): Directory {
    let directory = this.#open.get(`${path}/`);
    if (!directory) {
      const parent = this.holding(path);
      directory = { path, parent, attributes: {}, isUnlisted: parent.isUnlisted, isBlocked: parent.isBlocked };
      this.#open.set(`${path}/`, directory);
    }
    this.#newest = directory;
    return directory;
  }

  /** A later entry of a scan has taken the place of the directory at `path`, if there was one. */
  supersede(path: string): void {
    const directory = this.#open.get(`${path}/`);
    if (directory && !directory.holds) Object.assign(directory, { isWanted: false, attributes: {} });
  }

  holding(path: string): Directory {
    const slash = path.lastIndexOf('/');
    return slash < 0 ? this.root : this.at(path.slice(0, slash));
  }

  /** For nested pairs: closes the directories that `path` is not inside of. */
  *leaveFor(path: string): Iterable<Directory> {
    for (let left = this.#newest; left.parent && !path.startsWith(`${left.path}/`); left = this.#newest) {
      this.#newest = left.parent;
      yield this.#close(left);
    }
  }

  /** Closes all of them, each before its parent. */
  *leaveAll(): Iterable<Directory> {
    for (const left of [...this.#open.values()].sort((a, b) => b.path.length - a.path.length)) yield this.#close(left);
    yield this.root;
  }

  #close(directory: Directory): Directory {
    const { path, dest, holds, isWanted, isDoomed } = directory;
    const parent = directory.parent as Directory;
    this.#open.delete(`${path}/`);
    if (isDoomed && !holds) parent.isTouched = parent.isThinned = true;
    else if (dest) parent.holds = true;
    else if (holds || isWanted) parent.holds = parent.isTouched = true;
    return directory;
  }
}
