import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';

/** The `ssh` option for a running sshd, on any port. It keeps the user's own config, keys and agent out. */
export function sshOptions({ env }) {
  return { identityFile: env.SSH_PRIVATE_KEY, hostFingerprint: env.SSH_FINGERPRINT, configFile: false, agent: false };
}

/** The URL of a new, empty directory on a running sshd. `port` is that of a proxy in front of it. */
export function sshUrl({ env }, { scpOnly = false, port = scpOnly ? env.SSH_SCP_ONLY_PORT : env.SSH_PORT } = {}) {
  return `scp://${env.SSH_USER}@${env.SSH_HOST}:${port}${mkdtempSync(join(env.SSH_ROOT, 'test-'))}/`;
}

/** Where on this machine the file with such a URL is. */
export const sshPath = (url) => url.replace(/^\w+:\/\/[^/]*/, '');
