import { Volume } from 'memfs';
import { DISK_CAPABILITIES } from '../../managers/file/manager.js';
import { volumePath } from '../../managers/mem/hosts.js';
import type { MemOptions } from '../../managers/mem/index.js';
import { createMemManager } from '../../managers/mem/manager.js';
import { sshCapabilities } from '../../managers/scp/capabilities.js';
import type { SshOptions } from '../../managers/scp/index.js';
import type { Location } from '../../src/core/location.js';
import type { Manager } from '../../src/core/manager.js';
import type { Memory } from './memory.js';

const newVolume = () => new Volume();

export function createLocalManager(memory: Memory): Manager {
  return createMemManager({ volume: memory.volume('file', newVolume) }, { capabilities: DISK_CAPABILITIES });
}

/** A volume that the user gives is used as it is, and `reset` leaves it alone. */
export function createVolumeManager(memory: Memory, { volume }: MemOptions): Manager {
  return createMemManager({ volume: volume ?? memory.volume('mem', newVolume) });
}

/** SSH servers: one for each host and port, on which every user has a home directory. */
export function createSshManager(memory: Memory, options: SshOptions): Manager {
  const volume = memory.volume('ssh', newVolume);
  const pathOf = (at: Location) => {
    const user = /^([^:]*).*@/.exec(at.authority)?.[1] || options.username || 'user';
    if (!/^~(\/|$)/.test(at.path)) return volumePath(serverOf(at), at.path);
    const home = `home/${encodeURIComponent(user)}`;
    volume.mkdirSync(volumePath(serverOf(at), home), { recursive: true, mode: 0o755 });
    return volumePath(serverOf(at), home + at.path.slice(1));
  };
  const manager = createMemManager(
    { volume },
    { capabilities: sshCapabilities(options), pathOf, hidesChanges: true, without: ['stage'] },
  );
  const [copy, move] = [manager.copy?.bind(manager), manager.move?.bind(manager)];
  manager.copy = async (from, to, call) => (from.at.authority === to.authority ? copy?.(from, to, call) : undefined);
  manager.move = async (from, to, call) => from.authority === to.authority && ((await move?.(from, to, call)) ?? false);
  return manager;
}

function serverOf({ authority }: Location): string {
  return authority.replace(/^.*@|:22$/g, '').toLowerCase();
}
