import { Volume } from 'memfs';
import { ATTRIBUTES } from '../../src/core/attributes.js';
import type { Location } from '../../src/core/location.js';
import type { Capabilities, Manager } from '../../src/core/manager.js';
import { DISK_CAPABILITIES, FileManager } from '../file/manager.js';
import { pathOnHost, splitAtHost } from './hosts.js';
import { MemFileSystem } from './mem-file-system.js';
import { extrasOf } from './nodes.js';
import type { MemOptions } from './options.js';

const MEM_CAPABILITIES: Capabilities = {
  ...DISK_CAPABILITIES,
  attributes: ATTRIBUTES,
};

/** Lets memory stand in for another store of real directories. */
export interface Disguise {
  capabilities?: Capabilities;
  /** Maps a location into the volume, by way of `volumePath`. Default: its authority is the host. */
  pathOf?(at: Location): string;
  /** The other store has no `Entry.changed`. */
  hidesChanges?: boolean;
  /** Methods that the other store lacks. */
  without?: readonly Exclude<keyof FileManager, 'capabilities' | 'stat' | 'read'>[];
}

/** The manager for a memfs volume. */
export function createMemManager({ volume }: MemOptions = {}, disguise: Disguise = {}): Manager {
  const { capabilities = MEM_CAPABILITIES, pathOf = pathOnHost, without = [], hidesChanges } = disguise;
  const tree = ((volume as Volume | undefined) ?? new Volume())._core;
  const identityOf = (path: string) => {
    // The other hosts are stored under localhost's root, but are not inside it.
    const { root, segments } = splitAtHost(path);
    return `mem:${extrasOf(tree.root.node).id}:${encodeURIComponent(root)}/${segments.join('/')}`;
  };
  const fs = new MemFileSystem(tree, { ...capabilities, hidesChanges });
  const manager = new FileManager({ fs, capabilities, pathOf, identityOf });
  return Object.assign(manager, Object.fromEntries(without.map((method) => [method, undefined])));
}
