import { ifFound, StorageError } from '../../core/errors.js';
import type { Location } from '../../core/location.js';
import type { Matcher, StorageObject } from '../../core/object.js';
import type { CallOptions, WalkOptions } from '../../core/options.js';
import type { Service } from '../../core/service.js';
import type { AnyOptions } from '../store/layers.js';
import { checkLinks } from './links.js';
import { confineOptions } from './options.js';
import { type Inside, locateIn } from './paths.js';
import { View } from './view.js';

/** What a call does at a path. */
export interface Use {
  writes?: boolean;
  /** A link at the end of the path is not gone through. */
  keepsLink?: boolean;
  /** What is at the path goes away, so it cannot be the base. */
  removes?: boolean;
}

/** The edge of one scope, through which every path and option goes in. */
export class Boundary {
  readonly view: View;

  constructor(
    private readonly fs: Service,
    private readonly base: Location,
    readonly readOnly: boolean,
    /** For a scope within a scope: checks the way to the base. */
    private readonly enterBase?: (options: CallOptions) => Promise<unknown>,
  ) {
    this.view = new View(base);
  }

  within(path: unknown, readOnly: boolean): Boundary {
    const base = this.locate(path).at.asDirectory();
    return new Boundary(this.fs, base, this.readOnly || readOnly, (options) => this.enter(path, {}, options));
  }

  /** It does no I/O, and so sees no link. */
  locate(path: unknown, { writes, removes }: Use = {}): Inside {
    if (writes && this.readOnly) throw new StorageError('PERMISSION_DENIED', 'this scope is read-only');
    const inside = locateIn(this.base, path);
    if (!removes || inside.names.length > 0) return inside;
    throw new StorageError('INVALID_ARGUMENT', 'a scope cannot delete or move its own base; name what is in it');
  }

  /** The URL of a path, once no link on the way leads out. */
  async enter(path: unknown, use: Use, options: CallOptions): Promise<string> {
    const { names, at } = this.locate(path, use);
    await this.enterBase?.(options);
    if (!(await this.#mayHoldLinks(options))) return at.href;
    await checkLinks(names, !use.keepsLink || at.namesDirectory, (step) => this.#describe(step, options));
    return at.href;
  }

  /**
   * Refuses a link among what a transfer would take from `path`, which has been entered. In a new place a link could
   * lead out, and could come into the way of a call that has been checked already.
   */
  async checkNoLinks(path: unknown, options: WalkOptions): Promise<void> {
    if (!(await this.#mayHoldLinks(options))) return;
    const { names, at } = this.locate(path);
    const root = await this.#describe(names.join('/'), options);
    if (root) refuseLink(root);
    if (root?.type !== 'directory') return;
    const plan = { ...patienceOf(options), match: options.match, followSymlinks: false };
    for await (const object of this.fs.walk(at.href, plan)) refuseLink(object);
  }

  options(given: unknown): AnyOptions {
    return confineOptions(given, this.view, (path) => this.locate(path));
  }

  /** An archive's entries come from strangers, and are checked as they are met. */
  forUnpacking(matcher: Matcher | undefined): Matcher {
    const checked = (object: StorageObject) => {
      if (matcher && !matcher(object)) return false;
      this.locate(object.path);
      refuseLink(object);
      return true;
    };
    return Object.assign(checked, { prune: matcher?.prune, roots: matcher?.roots });
  }

  async #mayHoldLinks(options: CallOptions): Promise<boolean> {
    const { directories, symlinks } = await this.fs.capabilities(this.base.href, patienceOf(options));
    return directories === 'real' || symlinks;
  }

  #describe(path: string, options: CallOptions): Promise<StorageObject | undefined> {
    return ifFound(this.fs.stat(this.locate(path).at.href, { ...patienceOf(options), followSymlinks: false }));
  }
}

/** What the requests of a check take from the call that they are for. */
function patienceOf({ signal, retries, retryDelay, timeout, onRetry }: CallOptions): CallOptions {
  return { signal, retries, retryDelay, timeout, onRetry };
}

function refuseLink({ type, url }: StorageObject): void {
  if (type !== 'symlink') return;
  throw new StorageError('PERMISSION_DENIED', 'a scope makes, copies and moves no link; leave it out with "match"', {
    url,
  });
}
