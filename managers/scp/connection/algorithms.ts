import type { Algorithms } from 'ssh2';
import { wildcard } from './patterns.js';
import type { HostConfig } from './ssh-config.js';

/** ssh2 applies these in order. Its types do not know that it takes patterns. */
type Change = Partial<Record<'remove' | 'prepend' | 'append', RegExp[]>>;

/** How the SSH config changes ssh2's offer. */
export function configuredAlgorithms(config: HostConfig): Algorithms {
  return {
    kex: changeOf(config.word('kexalgorithms')),
    cipher: changeOf(config.word('ciphers')),
    hmac: changeOf(config.word('macs')),
  } as Algorithms;
}

/** A plain list only goes first, as it may name nothing that ssh2 has. ssh2 skips a pattern that it cannot meet. */
function changeOf(setting: string | undefined): Change | undefined {
  if (setting === undefined) return undefined;
  const named = setting.replace(/^[-+^]/, '').split(',');
  const patterns = named.map((name) => wildcard(name));
  if (setting.startsWith('+')) return { append: patterns };
  return { remove: patterns, prepend: setting.startsWith('-') ? [] : patterns };
}
