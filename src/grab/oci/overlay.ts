import { posix } from 'node:path';
import { StorageError } from '../../core/errors.js';
import { baseName, parentPath } from '../../core/location.js';
import type { StorageObject } from '../../core/object.js';

const WHITEOUT = '.wh.';
const OPAQUE = '.wh..wh..opq';

/** What a layer has at one path. */
export type Member = Pick<StorageObject, 'path' | 'type' | 'linkTarget'>;

/** A member that no later layer hides. */
export interface Visible extends Member {
  layer: number;
}

interface Node extends Visible {
  children?: Map<string, Node>;
}

/** Works out in memory what layers add up to, so that nothing is ever written or deleted through a link. */
export class Overlay {
  readonly #root: Node = { path: '', type: 'directory', layer: -1, children: new Map() };

  /** In a layer of a file system, whiteouts hide what is below, and an absolute link starts at the layer's root. */
  add(layer: number, members: readonly Member[], isFileSystem: boolean): void {
    for (const { path } of members) checkPath(path);
    const isWhiteout = (path: string) => isFileSystem && baseName(path).startsWith(WHITEOUT);
    for (const { path } of members.filter(({ path }) => isWhiteout(path))) {
      const siblings = this.#directory(parentPath(path), layer);
      if (baseName(path) === OPAQUE) siblings.clear();
      else siblings.delete(baseName(path).slice(WHITEOUT.length));
    }
    for (const { path, type, linkTarget } of members.filter(({ path }) => !isWhiteout(path))) {
      if (type === 'directory') {
        this.#directory(path, layer);
        continue;
      }
      const isRooted = isFileSystem && linkTarget?.startsWith('/');
      const target = isRooted ? posix.relative(`/${parentPath(path)}`, linkTarget ?? '') || '.' : linkTarget;
      this.#directory(parentPath(path), layer).set(baseName(path), { path, type, linkTarget: target, layer });
    }
  }

  /** Each directory before its content. */
  visible(): Visible[] {
    const all = [this.#root];
    for (const { children } of all) for (const child of children?.values() ?? []) all.push(child);
    return all.slice(1);
  }

  /** The children of the directory at `path`, which takes the place of any file or link on the way. */
  #directory(path: string, layer: number): Map<string, Node> {
    let { children = new Map<string, Node>() } = this.#root;
    let reached = '';
    for (const name of path === '' ? [] : path.split('/')) {
      reached = reached === '' ? name : `${reached}/${name}`;
      const inner = children.get(name)?.children ?? new Map<string, Node>();
      children.set(name, { path: reached, type: 'directory', layer, children: inner });
      children = inner;
    }
    return children;
  }
}

function checkPath(path: string): void {
  if (!/(^|\/)\.?(\/|$)|(^|[/\\])\.\.([/\\]|$)|\0/.test(path)) return;
  throw new StorageError('INVALID_ARGUMENT', `a layer holds the path ${JSON.stringify(path)}, which is not inside it`);
}
