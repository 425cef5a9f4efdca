import type { Limits } from '../../src/core/options.js';
import { checkDepth, checkEntries } from './limits.js';
import { stepsOf } from './paths.js';

/** A place in a tree. Without a value, it is a directory that other paths imply. */
export interface Node<T> {
  value?: T;
  children?: Map<string, Node<T>>;
}

export function isDirectory(node: Node<{ type: string }>): boolean {
  return (node.value?.type ?? 'directory') === 'directory';
}

/** Values by path, with the directories between them. Implied directories count against the limit on entries. */
export class Tree<T extends { path: string }> {
  readonly root: Node<T> = {};
  readonly #limits: Required<Limits>;
  #count = 0;

  /** Of two values with one path, the later holds. */
  constructor(values: Iterable<T>, limits: Required<Limits>) {
    this.#limits = limits;
    for (const value of values) if (value.path !== '') this.set(value);
  }

  find(path: string): Node<T> | undefined {
    const steps = stepsOf(path);
    return this.descend(steps)[steps.length];
  }

  /** The root, then the node at each step, as far as there is one. */
  descend(steps: readonly string[]): Node<T>[] {
    const nodes = [this.root];
    for (const step of steps) {
      const node = nodes.at(-1)?.children?.get(step);
      if (!node) break;
      nodes.push(node);
    }
    return nodes;
  }

  set(value: T, path = value.path): void {
    checkDepth(path);
    let node = this.root;
    for (const step of stepsOf(path)) {
      node.children ??= new Map();
      let child = node.children.get(step);
      if (!child) {
        checkEntries(++this.#count, this.#limits);
        child = {};
        node.children.set(step, child);
      }
      node = child;
    }
    node.value = value;
  }

  /** Removes the value at `path`, and its node unless there are others below it. Returns the parent's path. */
  delete(path: string): string {
    const steps = stepsOf(path);
    const [parent, node] = this.descend(steps).slice(steps.length - 1);
    const name = steps.pop();
    if (node?.children?.size) node.value = undefined;
    else if (name !== undefined && parent?.children?.delete(name)) this.#count--;
    return steps.join('/');
  }
}
