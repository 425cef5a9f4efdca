import { defineStore } from '../../src/core/store-kind.js';
import { type SshOptions, sshSchema } from './options.js';

export type { SshChallenge, SshOptions } from './options.js';

/** Files on SSH servers: by SFTP, or by scp and the shell where there is none. */
export const sshStore = defineStore<SshOptions>({
  schemes: ['scp', 'sftp', 'ssh'],
  key: 'ssh',
  schema: sshSchema,
  identity: ['password', 'identityFile', 'privateKey', 'keyboardInteractive'],
  create: async (options) => new (await import('./manager.js')).SshManager(options),
});
