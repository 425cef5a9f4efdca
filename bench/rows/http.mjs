import { join } from 'node:path';
import { bigFile, MB } from '../fixtures.mjs';
import { afs, LINKS, npmPeer } from '../lab.mjs';
import { median } from '../measure.mjs';

const PEERS = {
  aria2c: (url, dir) => [
    'aria2c',
    '-q',
    '-x16',
    '-s16',
    '-k1M',
    '--file-allocation=none',
    '-d',
    dir,
    '-o',
    'file',
    url,
  ],
  curl: (url, dir) => ['curl', '-fsS', '-o', join(dir, 'file'), url],
  rclone(url, dir) {
    const { origin, pathname } = new URL(url);
    return [
      'rclone',
      'copyto',
      '--multi-thread-streams=16',
      '--multi-thread-cutoff=16M',
      `--http-url=${origin}`,
      `:http:${pathname.slice(1)}`,
      join(dir, 'file'),
    ];
  },
  ipull: (url, dir) => npmPeer('ipull', url, dir),
  libxget: (url, dir) => npmPeer('libxget', url, dir),
};

function download(id, megabytes, profile, peers, targets, { inOrder = false } = {}) {
  return {
    id,
    work: `HTTP ${megabytes} MB${inOrder ? ' through `afs cat`' : ''}, ${profile ?? 'no link'}`,
    limit: profile && (megabytes * MB) / LINKS[profile].totalRate,
    ...targets,
    async prepare(lab) {
      const file = bigFile(lab.data, megabytes * MB);
      const { link, url } = await lab.http(profile);
      const [source, dest] = [url(file.name), join(lab.out, 'file')];
      return {
        afs: inOrder ? { argv: afs('cat', source), stdout: dest } : afs('cp', source, dest),
        peers: Object.fromEntries(peers.map((name) => [name, PEERS[name](source, lab.out)])),
        check: () => file.check(dest),
        note: profile === 'narrow' ? () => `settles on ${median(link.stats.busy.slice(-20))} connections` : undefined,
      };
    },
  };
}

const inOrder = (profile) =>
  download(`cat-${profile}`, 512, profile, [], { by: 'link', must: 0.75, aim: 0.9 }, { inOrder: true });

export default [
  download('http-wan', 512, 'wan', ['aria2c', 'rclone', 'ipull', 'libxget'], { must: 1.1, aim: 1 }),
  download('http-flaky', 512, 'flaky', ['aria2c', 'rclone'], { must: 1.1, aim: 1 }),
  download('http-straggler', 512, 'straggler', ['aria2c'], { must: 0.85, aim: 0.75 }),
  ...['wan', 'flaky', 'straggler'].map(inOrder),
  download('http-narrow', 100, 'narrow', ['curl'], { must: 1.12, aim: 1.03 }),
  download('http-direct', 2000, undefined, ['curl'], { must: 2, aim: 1.25, runs: 9 }),
  download('http-near', 512, 'near', ['aria2c']),
  download('http-far', 256, 'far', ['aria2c']),
  download('http-slow', 30, 'slow', ['aria2c']),
];
