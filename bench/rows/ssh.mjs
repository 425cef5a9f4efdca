import { join } from 'node:path';
import { bigFile, MB, warm } from '../fixtures.mjs';
import { afs, LINKS } from '../lab.mjs';

export default ['down', 'up'].map((direction) => ({
  id: `sftp-${direction}`,
  work: `SFTP ${direction}load, 100 MB, wan`,
  limit: (100 * MB) / LINKS.wan.totalRate,
  ...(direction === 'down' ? { must: 0.7, aim: 0.5 } : { must: 1, aim: 0.6 }),
  async prepare(lab) {
    const file = bigFile(lab.data, 100 * MB);
    const { env } = await lab.server('sshd');
    const { port } = await lab.link(env.SSH_PORT, 'wan');
    const [user, key] = [env.SSH_USER, env.SSH_PRIVATE_KEY];
    const dest = join(lab.out, 'file');
    const ends = (remote) => (direction === 'down' ? [remote + file.path, dest] : [file.path, remote + dest]);
    // rclone would otherwise also hash the file over a shell, which is work that the others do not do.
    const remote = `:sftp,host=127.0.0.1,port=${port},user=${user},key_file=${key},disable_hashcheck=true,shell_type=unix:`;
    const anyHost = ['-F', 'none', '-o', 'StrictHostKeyChecking=no', '-o', 'UserKnownHostsFile=/dev/null'];
    return {
      afs: afs(
        'cp',
        '--identity',
        key,
        '--host-fingerprint',
        env.SSH_FINGERPRINT,
        ...ends(`scp://${user}@127.0.0.1:${port}`),
      ),
      peers: {
        rclone: ['rclone', 'copyto', '--multi-thread-streams=8', '--multi-thread-cutoff=10M', ...ends(remote)],
        scp: ['scp', '-q', ...anyHost, '-i', key, '-P', String(port), ...ends(`${user}@127.0.0.1:`)],
      },
      before: () => warm(file),
      check: () => file.check(dest),
    };
  },
}));
