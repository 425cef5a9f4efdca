import { randomUUID } from 'node:crypto';
import { afterAll, describe, it } from 'vitest';
import { conformance } from '../../faker/conformance/index.js';
import { createService } from '../../index.js';
import { hasServer, useServer } from '../support/servers.js';
import { sshOptions } from '../support/ssh.js';

const WITH_AND_WITHOUT = { 'with SFTP': 'SSH_PORT', 'without SFTP': 'SSH_SCP_ONLY_PORT' };
const because = (reason, ...cases) => Object.fromEntries(cases.map((name) => [name, reason]));

const EXACT_LINKS = [
  'describes a link itself, and reads through it',
  'does not walk through a link',
  'copies links as links, the same each time',
  'moves a link, not what it points to',
];
const PROFTPD_CANNOT = because('ProFTPD reports every link target as an absolute path', ...EXACT_LINKS);
const RCLONE_CANNOT = {
  ...because(
    'rclone has no links',
    ...EXACT_LINKS,
    'has a link that leads nowhere, but cannot read it',
    'copies what a link points to when told to follow',
    'replaces a link, not what it points to',
    'deletes a link, not what it points to',
  ),
  ...because(
    'rclone keeps no modes',
    'keeps mode, or refuses it',
    'sets each attribute in place, and leaves the others',
    'keeps attributes on a write in parts, and in a copied tree',
    'gives a copy the mode that is asked for',
    'writes and replaces a read-only file',
  ),
  ...because('rclone has no step that fails if a name is taken', 'lets one of several writes find a file absent'),
};

describe.for([
  { name: 'sshd', ports: WITH_AND_WITHOUT },
  { name: 'dropbear', ports: WITH_AND_WITHOUT },
  { name: 'proftpd', needsRoot: true, skip: PROFTPD_CANNOT },
  { name: 'rclone-sftp', root: '', skip: RCLONE_CANNOT },
])('$name', ({ name, ports = { 'with SFTP': 'SSH_PORT' }, needsRoot, root, skip }) => {
  const canRun = hasServer(name) && !(needsRoot && process.getuid() !== 0);
  if (!canRun) return it.skip('conforms');
  const server = useServer(name);

  // Each case has a directory of its own, and spends most of its time waiting for the server.
  describe.concurrent.each(Object.entries(ports))('%s', (_title, port) => {
    let fs: ReturnType<typeof createService>;
    afterAll(() => fs?.close());
    const setup = async () => {
      const { env } = server;
      fs ??= createService({ retryDelay: 1, ssh: sshOptions(server) });
      const url = `scp://${env.SSH_USER}@${env.SSH_HOST}:${env[port]}${root ?? env.SSH_ROOT}/${randomUUID()}/`;
      await fs.create(url);
      return { fs, url, skip };
    };
    // The shell's commands are the same as on OpenSSH. What differs is how the sessions that carry bytes start and end.
    const topics = name === 'dropbear' && port === 'SSH_SCP_ONLY_PORT' ? /: (writing|reading)$/ : /./;
    conformance({ describe: (title, body) => topics.test(title) && describe(title, body), it, setup });
  });
});
