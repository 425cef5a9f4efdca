import { errno } from '../file/errors.js';
import {
  type FileSystem,
  inside,
  type Labels,
  type OpenFile,
  type OpenMode,
  type Status,
} from '../file/file-system.js';
import { MAX_LINK_HOPS } from '../file/resolve.js';
import { HOSTS, splitAtHost } from './hosts.js';
import {
  type Clock,
  copyOf,
  extrasOf,
  type Link,
  type Node,
  OpenNode,
  statusOf,
  type Tree,
  watchRenames,
} from './nodes.js';

const UMASK = 0o022;
const MAX_NAME_BYTES = 255;
/** Left to itself, memfs asks the system at every check. */
const USER = [process.getuid?.() ?? 0, process.getgid?.() ?? 0] as const;

/** Where a path leads, with no link left in it. */
interface Place {
  path: string;
  /** Absent if the name is free. */
  link?: Link;
  /** Absent for the root of a host. */
  parent?: Link;
}

/**
 * A memfs volume that acts as a disk does. It resolves paths itself, so that no link leads out of its host,
 * and gives memfs only paths without links and changes that it gets right.
 */
export class MemFileSystem implements FileSystem {
  readonly #tree: Tree;

  constructor(
    tree: Tree,
    private readonly clock: Clock,
  ) {
    this.#tree = tree;
    watchRenames(tree);
  }

  async open(path: string, mode: OpenMode, permissions = 0o666): Promise<OpenFile> {
    const place = this.#find(path, mode === 'read');
    if (mode === 'create' || mode === 'createToAppend') {
      return new OpenNode(this.#createFile(place, permissions & ~UMASK), this.clock);
    }
    const node = nodeAt(place);
    if (node.isSymlink()) throw errno('ELOOP');
    if (node.isDirectory() && mode !== 'read') throw errno('EISDIR');
    if (!(mode === 'read' ? node.canRead(...USER) : node.canWrite(...USER))) throw errno('EACCES');
    return new OpenNode(node, this.clock);
  }

  async stat(path: string): Promise<Status> {
    return statusOf(nodeAt(this.#find(path, true)), this.clock);
  }

  async lstat(path: string): Promise<Status> {
    return statusOf(nodeAt(this.#find(path)), this.clock);
  }

  async readdir(path: string): Promise<string[]> {
    const { link } = this.#find(path, true);
    if (!link) throw errno('ENOENT');
    if (!link.node.isDirectory()) throw errno('ENOTDIR');
    if (!link.node.canRead(...USER)) throw errno('EACCES');
    return this.#namesIn(link);
  }

  async readlink(path: string): Promise<string> {
    const node = nodeAt(this.#find(path));
    if (!node.isSymlink()) throw errno('EINVAL');
    return node.symlink;
  }

  async realpath(path: string): Promise<string> {
    const place = this.#find(path, true);
    if (!place.link) throw errno('ENOENT');
    return place.path;
  }

  async mkdir(path: string, permissions: number): Promise<void> {
    this.#tree.mkdir(free(this.#find(path)).path, permissions & ~UMASK);
  }

  async rmdir(path: string): Promise<void> {
    const place = this.#find(path);
    if (!nodeAt(place).isDirectory()) throw errno('ENOTDIR');
    this.#remove(place);
  }

  async unlink(path: string): Promise<void> {
    const place = this.#find(path);
    if (nodeAt(place).isDirectory()) throw errno('EISDIR');
    this.#remove(place);
  }

  async rename(from: string, to: string): Promise<void> {
    const [source, target] = [this.#find(from), this.#find(to)];
    const [node, old] = [nodeAt(source), target.link?.node];
    if (node === old) return;
    if (!source.parent || !target.parent) throw errno('EBUSY');
    if (target.path.startsWith(`${source.path}/`)) throw errno('EINVAL');
    if (old && old.isDirectory() !== node.isDirectory()) throw errno(old.isDirectory() ? 'EISDIR' : 'ENOTDIR');
    if (!source.parent.node.canWrite(...USER) || !target.parent.node.canWrite(...USER)) throw errno('EACCES');
    // memfs would replace anything, and keep what it replaced in memory.
    if (old) this.#remove(target);
    if (!node.isSymlink()) return this.#tree.rename(source.path, target.path);
    // memfs would move what the link points to.
    this.#tree.link(source.path, target.path);
    this.#tree.unlink(source.path);
  }

  async symlink(target: string, path: string): Promise<void> {
    this.#tree.symlink(target, free(this.#find(path)).path);
  }

  async chmod(path: string, permissions: number): Promise<void> {
    const node = nodeAt(this.#find(path));
    if (node.isSymlink()) throw errno('ELOOP');
    node.perm = permissions;
  }

  async lutimes(path: string, modified: number): Promise<void> {
    nodeAt(this.#find(path)).mtime = new Date(modified);
  }

  async copyFile(from: string, to: string, cloneOnly: boolean): Promise<void> {
    if (cloneOnly) throw errno('ENOTSUP');
    const source = nodeAt(this.#find(from, true));
    if (!source.isFile()) throw errno('EISDIR');
    if (!source.canRead(...USER)) throw errno('EACCES');
    this.#createFile(this.#find(to), source.perm).setBuffer(source.getBuffer());
  }

  async setLabels(path: string, labels: Labels): Promise<void> {
    const node = nodeAt(this.#find(path));
    const extras = extrasOf(node);
    extras.labels = { ...extras.labels, ...copyOf(labels) };
    node.ctime = new Date();
  }

  #createFile(place: Place, permissions: number): Node {
    const { path, parent } = free(place);
    if (!parent?.node.canWrite(...USER)) throw errno('EACCES');
    const { node } = this.#tree.createLink(parent, path.slice(path.lastIndexOf('/') + 1));
    node.perm = permissions;
    return node;
  }

  #remove({ path, link, parent }: Place): void {
    const isDirectory = link?.node.isDirectory();
    if (link && isDirectory && this.#namesIn(link).length > 0) throw errno('ENOTEMPTY');
    if (!link || !parent) return;
    if (!parent.node.canWrite(...USER)) throw errno('EACCES');
    if (isDirectory) {
      // Recursive, since the count by which memfs tells an empty directory drifts. It also never frees the inode.
      this.#tree.rmdir(path, true);
      this.#tree.deleteNode(link.node);
    } else this.#tree.unlink(path);
  }

  #namesIn(directory: Link): string[] {
    const hidden = directory === this.#tree.root ? HOSTS : '.';
    return [...directory.children.keys()].filter((name) => name !== '.' && name !== '..' && name !== hidden);
  }

  #find(path: string, follow = false): Place {
    const { root, segments } = splitAtHost(path);
    const top: Place = { path: root, link: this.#hostRoot(root) };
    const above: Place[] = [];
    let place = top;
    let hops = 0;
    for (let name = segments.shift(); name !== undefined; name = segments.shift()) {
      const directory = place.link;
      if (!directory) throw errno('ENOENT');
      if (!directory.node.isDirectory()) throw errno('ENOTDIR');
      if (!directory.node.canExecute(...USER)) throw errno('EACCES');
      if (name === '..') place = above.pop() ?? top;
      if (name === '' || name === '.' || name === '..') continue;
      if (Buffer.byteLength(name) > MAX_NAME_BYTES) throw errno('ENAMETOOLONG');
      if (directory === this.#tree.root && name === HOSTS) throw errno('EACCES');
      const link = directory.children.get(name);
      if (link?.node.isSymlink() && (follow || segments.length > 0)) {
        if (++hops > MAX_LINK_HOPS) throw errno('ELOOP');
        segments.unshift(...link.node.symlink.split('/'));
        if (link.node.symlink.startsWith('/')) [place, above.length] = [top, 0];
      } else {
        above.push(place);
        place = { path: inside(place.path, name), link, parent: directory };
      }
    }
    return place;
  }

  /** A host is there as soon as it is named. */
  #hostRoot(root: string): Link | undefined {
    if (root === '/') return this.#tree.root;
    const find = () => this.#tree.root.children.get(HOSTS)?.children.get(root.slice(HOSTS.length + 2));
    if (!find()) this.#tree.mkdirp(root, 0o777 & ~UMASK);
    return find();
  }
}

function nodeAt({ link }: Place): Node {
  if (!link) throw errno('ENOENT');
  return link.node;
}

function free(place: Place): Place {
  if (place.link) throw errno('EEXIST');
  return place;
}
