import { posix } from 'node:path';
import { StorageError } from '../../core/errors.js';
import { baseName, parentPath } from '../../core/location.js';
import type { StorageObject } from '../../core/object.js';

const WHITEOUT = '.wh.';
const OPAQUE = '.wh..wh..opq';

/** What a layer has at one path. */
export interface Member extends Pick<StorageObject, 'path' | 'type' | 'linkTarget'> {
  /** For a hard link that its own tar cannot resolve: the name of its target. */
  hardLinkTo?: string;
}

/** Where the content of a path is stored. */
interface Origin {
  layer: number;
  member: Member;
}

/** A path that no later layer hides. */
export interface Visible extends Pick<Member, 'path' | 'type' | 'linkTarget'> {
  /** For all but a directory. */
  origin?: Origin;
}

interface Node extends Visible {
  children?: Map<string, Node>;
}

/** Works out in memory what layers add up to, so that nothing is ever written or deleted through a link. */
export class Overlay {
  readonly #root: Node = { path: '', type: 'directory', children: new Map() };

  /** In a layer of a file system, whiteouts hide what is below, and an absolute name or link starts at the layer's root. */
  add(layer: number, members: readonly Member[], isFileSystem: boolean): void {
    const origins = this.#originsOf(layer, members, isFileSystem);
    const isWhiteout = (path: string) => isFileSystem && baseName(path).startsWith(WHITEOUT);
    for (const path of [...origins.keys()].filter(isWhiteout)) {
      const siblings = this.#directory(parentPath(path));
      if (baseName(path) === OPAQUE) siblings.clear();
      else siblings.delete(baseName(path).slice(WHITEOUT.length));
    }
    for (const [path, origin] of origins) {
      const { type, linkTarget } = origin.member;
      if (isWhiteout(path)) continue;
      if (type === 'directory') {
        this.#directory(path);
        continue;
      }
      const isRooted = isFileSystem && linkTarget?.startsWith('/');
      const target = isRooted ? posix.relative(`/${parentPath(path)}`, linkTarget ?? '') || '.' : linkTarget;
      this.#directory(parentPath(path)).set(baseName(path), { path, type, linkTarget: target, origin });
    }
  }

  /** Each directory before its content. */
  visible(): Visible[] {
    const all = [this.#root];
    for (const { children } of all) for (const child of children?.values() ?? []) all.push(child);
    return all.slice(1);
  }

  /** The paths of a layer in its order. A hard link has the origin of what its target is at that point. */
  #originsOf(layer: number, members: readonly Member[], isFileSystem: boolean): Map<string, Origin> {
    const origins = new Map<string, Origin>();
    for (const member of members) {
      const path = isFileSystem ? member.path.replace(/^\/+/, '') : member.path;
      checkPath(path);
      const target = member.hardLinkTo && posix.join('/', member.hardLinkTo).slice(1);
      const origin = target === undefined ? { layer, member } : (origins.get(target) ?? this.#find(target)?.origin);
      if (!origin) {
        const [from, to] = [path, target].map((each) => JSON.stringify(each));
        throw new StorageError('CORRUPT', `${from} is a hard link to ${to}, which no layer has`);
      }
      origins.delete(path);
      origins.set(path, origin);
    }
    return origins;
  }

  #find(path: string): Node | undefined {
    return path.split('/').reduce<Node | undefined>((node, name) => node?.children?.get(name), this.#root);
  }

  /** The children of the directory at `path`, which takes the place of any file or link on the way. */
  #directory(path: string): Map<string, Node> {
    let { children = new Map<string, Node>() } = this.#root;
    let reached = '';
    for (const name of path === '' ? [] : path.split('/')) {
      reached = reached === '' ? name : `${reached}/${name}`;
      const inner = children.get(name)?.children ?? new Map<string, Node>();
      children.set(name, { path: reached, type: 'directory', children: inner });
      children = inner;
    }
    return children;
  }
}

function checkPath(path: string): void {
  if (!/(^|\/)\.?(\/|$)|(^|[/\\])\.\.([/\\]|$)|\0/.test(path)) return;
  throw new StorageError('INVALID_ARGUMENT', `a layer holds the path ${JSON.stringify(path)}, which is not inside it`);
}
