import { tmpdir } from 'node:os';
import { fileURLToPath } from 'node:url';
import { ifFound } from '../core/errors.js';
import { type Location, withoutSlash } from '../core/location.js';
import type { StorageObject } from '../core/object.js';
import type { CallOptions, TransferOptions } from '../core/options.js';
import { parseUrl } from '../core/parse-url.js';
import type { Service } from '../core/service.js';
import { abandonedAbove, newWorkspaceName } from './workspace-name.js';

const OWNER_ACCESS = 0o700;

/** Undoes those defaults of a service that are not meant for temporary files. */
export const PLAIN: TransferOptions = {
  overwrite: 'always',
  ifAbsent: false,
  resume: false,
  continueOnError: false,
  followSymlinks: false,
  onProgress() {},
};

/** For work that goes on after an abort. */
export const UNSTOPPABLE: CallOptions = { signal: new AbortController().signal };

/** The private directory of one grab, made on first use. */
export class Workspace {
  #isKept = false;
  #root: Promise<Location> | undefined;
  #rootUrl: string | undefined;
  readonly #aliases: [url: string, name: string][] = [];
  #count = 0;

  /** With `near`, a local destination, it lies on the same file system, so that delivery is by renaming. */
  constructor(
    private readonly fs: Service,
    private readonly near: Location | undefined,
  ) {}

  get isKept(): boolean {
    return this.#isKept;
  }

  /** A name that is free. */
  async reserve(): Promise<Location> {
    this.#root ??= this.#create();
    return (await this.#root).child(String(this.#count++));
  }

  /** The path of a new, empty directory. */
  async scratch(): Promise<string> {
    const { href } = await this.reserve();
    await this.fs.create(href, { ...UNSTOPPABLE, directory: true });
    return fileURLToPath(href);
  }

  holds(at: Location): boolean {
    return this.#rootUrl !== undefined && at.href.startsWith(this.#rootUrl);
  }

  /** From now on, errors and events call `at`, and what is inside it, by the name that the user knows. */
  alias(at: Location, name: string): void {
    this.#aliases.push([String(at), this.nameOf(name)]);
  }

  nameOf(url: string): string {
    const [start = '', name = ''] =
      this.#aliases.find(([each]) => `${url}/`.startsWith(`${withoutSlash(each)}/`)) ?? [];
    return name + url.slice(start.length);
  }

  /** For when it holds something of the user's. It stays, under a name that no grab removes. Resolves to where it is. */
  async keep(): Promise<Location> {
    this.#isKept = true;
    const root = (await this.reserve()).parent;
    const kept = root.parent.child(`.afs-kept-${root.name.slice(-12)}`);
    return this.fs.move(root.asFile().href, kept.href, { ...PLAIN, ...UNSTOPPABLE }).then(
      () => kept,
      () => root,
    );
  }

  async remove(): Promise<void> {
    if (this.#rootUrl !== undefined && !this.#isKept) await this.#discard(this.#rootUrl);
  }

  /** It never throws: the outcome of the grab is the one to report. */
  async #discard(url: string): Promise<void> {
    const remove = () => this.fs.delete(url, { ...UNSTOPPABLE, recursive: true, onProgress() {} });
    await remove()
      .catch(() => listUnlocked(this.fs, url).then(remove))
      .catch(() => {});
  }

  async #create(): Promise<Location> {
    const parent = this.near ? await this.#nearestDirectory(this.near) : parseUrl(tmpdir());
    for await (const abandoned of abandonedAbove(parent)) await this.#discard(abandoned.href);
    const root = parent.child(`${await newWorkspaceName()}/`);
    const mode = (await this.fs.capabilities(root.href)).attributes?.includes('mode') ? OWNER_ACCESS : undefined;
    await this.fs.create(root.href, { ...UNSTOPPABLE, directory: true, mode }).catch((error) => {
      this.alias(root, String(parent.asDirectory()));
      throw error;
    });
    this.#rootUrl = root.href;
    return root;
  }

  async #nearestDirectory(at: Location): Promise<Location> {
    const found = await ifFound(this.fs.stat(at.href, { followSymlinks: true }));
    return found?.type === 'directory' || at.path === '' ? at : this.#nearestDirectory(at.parent);
  }
}

/** Whether the owner of a directory cannot move it, or change what is in it. */
export function isLocked({ type, mode = OWNER_ACCESS }: StorageObject): boolean {
  return type === 'directory' && mode !== unlocked(mode);
}

/** A directory's mode, opened to its owner. */
export function unlocked(mode = 0): number {
  return mode | OWNER_ACCESS;
}

/** The directory `url` of a workspace and all that is in it, as they were before each directory was opened to its owner. */
export async function listUnlocked(fs: Service, url: string): Promise<StorageObject[]> {
  const call = { ...UNSTOPPABLE, followSymlinks: false };
  const all = [{ ...(await fs.stat(url, call)), path: '' }];
  for (const each of all) {
    if (each.type !== 'directory') continue;
    if (isLocked(each)) await fs.create(each.url, { ...UNSTOPPABLE, directory: true, mode: unlocked(each.mode) });
    for (const child of await fs.list(each.url, call)) {
      all.push({ ...child, path: each.path === '' ? child.name : `${each.path}/${child.name}` });
    }
  }
  return all;
}
