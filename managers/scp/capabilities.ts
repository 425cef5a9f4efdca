import type { Capabilities } from '../../src/core/manager.js';
import { MIB } from '../../src/core/options.js';
import type { SshOptions } from './options.js';
import { LAST_SECOND } from './remote.js';

export const DEFAULT_CONNECTIONS = 8;
/** While one call waits out a round trip, the other keeps their connection full. */
const CALLS_PER_CONNECTION = 2;

export function sshCapabilities({
  connections = DEFAULT_CONNECTIONS,
  staging,
}: SshOptions): Capabilities & { connections: number } {
  return {
    directories: 'real',
    // One connection means one part at a time and in order, which servers in front of object stores need.
    connections: connections === 1 ? 1 : connections * CALLS_PER_CONNECTION,
    attributes: ['mode', 'modified'],
    timeRange: [0, LAST_SECOND * 1000],
    ifAbsent: true,
    ifVersion: true,
    atomicConditions: true,
    conditionalDelete: true,
    ...(staging === false && { writesInPlace: true }),
    deleteBatch: 256,
    parts: { minSize: 2 * MIB },
  };
}
