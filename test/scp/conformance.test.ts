import { afterAll, describe, it } from 'vitest';
import { conformance } from '../../faker/conformance/index.js';
import { createService } from '../../index.js';
import { hasServer, useServer } from '../support/servers.js';
import { sshOptions, sshUrl } from '../support/ssh.js';

describe.skipIf(!hasServer('sshd'))('OpenSSH', () => {
  const server = useServer('sshd');

  // Each case has a directory of its own, and spends most of its time waiting for the server.
  describe.concurrent.each([
    ['with SFTP', false],
    ['without SFTP', true],
  ])('%s', (_name, scpOnly) => {
    let fs: ReturnType<typeof createService>;
    afterAll(() => fs?.close());
    const setup = () => {
      fs ??= createService({ retryDelay: 1, ssh: sshOptions(server) });
      return { fs, url: sshUrl(server, { scpOnly }) };
    };
    conformance({ describe, it, setup });
  });
});
