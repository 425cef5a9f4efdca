import { randomUUID } from 'node:crypto';
import type { Volume } from 'memfs';
import type { Capabilities } from '../../src/core/manager.js';
import { deepCopy } from '../common/deep-copy.js';
import { errno } from '../file/errors.js';
import type { Labels, OpenFile, Status } from '../file/file-system.js';

/** A volume's tree. The volume's own methods differ too much from a disk's to be used as they are. */
export type Tree = Volume['_core'];
/** A name in the tree. */
export type Link = Tree['root'];
/** An inode. */
export type Node = Link['node'];

/** What memfs does not keep. Its inode numbers are reused and its times are coarse, so neither makes a version. */
interface Extras {
  id: string;
  writes: number;
  /** The node's own ctime when it was last looked at, and the time that was shown for it. */
  seen?: { ctime: Date; changed: number };
  labels?: Labels;
}

// Kept by node, so that they belong to the volume, and every service on it sees the same.
const extrasByNode = new WeakMap<Node, Extras>();

export function extrasOf(node: Node): Extras {
  const known = extrasByNode.get(node);
  if (known) return known;
  const extras: Extras = { id: randomUUID(), writes: 0 };
  node.changes.listen(([change]) => {
    if (change === 'modify') extras.writes++;
  });
  extrasByNode.set(node, extras);
  return extras;
}

const RENAMED = 4;
const watchedTrees = new WeakSet<Tree>();

/** Makes a rename move the ctime, which memfs leaves as it is. */
export function watchRenames(tree: Tree): void {
  if (watchedTrees.has(tree)) return;
  watchedTrees.add(tree);
  tree.changes.listen(({ type, node }) => {
    if (type === RENAMED) node.ctime = new Date();
  });
}

/** memfs makes a new `Date` for each change. One within the same millisecond is shown a millisecond later. */
function changeTimeOf(node: Node): Date {
  const extras = extrasOf(node);
  const { ctime } = node;
  if (extras.seen?.ctime !== ctime) {
    extras.seen = { ctime, changed: Math.max(ctime.getTime(), (extras.seen?.changed ?? -Infinity) + 1) };
  }
  return new Date(extras.seen.changed);
}

/** How the store that a volume stands for keeps times. */
export interface Clock extends Pick<Capabilities, 'timePrecision' | 'timeRange'> {
  /** It has no ctime. */
  hidesChanges?: boolean;
}

function keptTime(
  time: Date,
  { timePrecision = 1000, timeRange: [earliest, latest] = [-Infinity, Infinity] }: Clock,
): Date {
  const nearest = Math.min(Math.max(time.getTime(), earliest), latest);
  return new Date(Math.floor(nearest / timePrecision) * timePrecision);
}

export function statusOf(node: Node, clock: Clock): Status {
  const { id, writes, labels } = extrasOf(node);
  const type = node.isDirectory() ? 'directory' : node.isSymlink() ? 'symlink' : 'file';
  return {
    type,
    size: type === 'file' ? node.getSize() : undefined,
    mode: node.perm,
    modified: keptTime(node.mtime, clock),
    changed: clock.hidesChanges ? undefined : changeTimeOf(node),
    id,
    links: node.nlink,
    ours: true,
    version: `${id}-${writes}`,
    labels: labels && copyOf(labels),
  };
}

export function copyOf(labels: Labels): Labels {
  return labels.metadata || labels.tags || labels.expires ? deepCopy(labels) : { ...labels };
}

/** An open file. It holds the node itself, so it takes none of the volume's descriptors. */
export class OpenNode implements OpenFile {
  #open: Node | undefined;
  #position = 0;

  constructor(
    node: Node,
    private readonly clock: Clock,
  ) {
    this.#open = node;
  }

  async stat(): Promise<Status> {
    return statusOf(this.#node, this.clock);
  }

  async read(buffer: Uint8Array, position: number | null): Promise<number> {
    const count = this.#node.read(buffer, 0, buffer.length, position ?? this.#position);
    if (position === null) this.#position += count;
    return count;
  }

  async write(chunks: readonly Uint8Array[], position: number | null): Promise<number> {
    const node = this.#node;
    const start = position ?? node.getSize();
    let written = 0;
    for (const { buffer, byteOffset, length } of chunks) {
      const chunk = Buffer.from(buffer, byteOffset, length);
      // `write` rounds the memory up to a power of two, which a file that comes whole has no use for.
      if (start + written === 0 && node.getSize() === 0) node.setBuffer(chunk);
      else node.write(chunk, 0, length, start + written);
      written += length;
    }
    return written;
  }

  async truncate(size: number): Promise<void> {
    this.#node.truncate(size);
  }

  async chmod(permissions: number): Promise<void> {
    this.#node.perm = permissions;
  }

  async utimes(modified: number): Promise<void> {
    this.#node.mtime = new Date(modified);
  }

  async sync(): Promise<void> {}

  async close(): Promise<void> {
    this.#open = undefined;
  }

  get #node(): Node {
    if (!this.#open) throw errno('EBADF');
    return this.#open;
  }
}
