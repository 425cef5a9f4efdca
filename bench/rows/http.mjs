import { cpus } from 'node:os';
import { join } from 'node:path';
import { bigFile, MB } from '../fixtures.mjs';
import { afs, LINKS, npmPeer } from '../lab.mjs';
import { median } from '../measure.mjs';

const PEERS = {
  aria2c: (url, dir, ca) => [
    'aria2c',
    '-q',
    '-x16',
    '-s16',
    '-k1M',
    '--file-allocation=none',
    ...(ca ? [`--ca-certificate=${ca}`] : []),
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

/** Takes every core for 1.5 s, soon after the start of the run that follows. */
function takeTheCores(lab) {
  for (const _ of cpus()) lab.background(['sh', '-c', 'sleep 0.3; exec timeout 1.5 sh -c "while :; do :; done"']);
}

function download(id, megabytes, profile, peers, targets, { inOrder = false, tls = true, busy = false } = {}) {
  return {
    id,
    work: `${tls ? 'HTTPS' : 'HTTP'} ${megabytes} MB${inOrder ? ' through `afs cat`' : ''}, ${profile ?? 'no link'}${busy ? ', with busy cores' : ''}`,
    limit: profile && (megabytes * MB) / LINKS[profile].totalRate,
    ...targets,
    async prepare(lab) {
      const file = bigFile(lab.data, megabytes * MB);
      const { link, url } = await lab.http(profile, { tls });
      const [source, dest] = [url(file.name), join(lab.out, 'file')];
      return {
        afs: inOrder ? { argv: afs('cat', source), stdout: dest } : afs('cp', source, dest),
        peers: Object.fromEntries(peers.map((name) => [name, PEERS[name](source, lab.out, lab.trust.SSL_CERT_FILE)])),
        before: () => busy && takeTheCores(lab),
        check: () => file.check(dest),
        note: profile === 'narrow' ? () => `settles on ${median(link.stats.busy.slice(-20))} connections` : undefined,
      };
    },
  };
}

const inOrder = (profile) =>
  download(`cat-${profile}`, 512, profile, [], { by: 'link', must: 0.75, aim: 0.9 }, { inOrder: true });

const TUNED = ['aria2c', 'rclone'];
const STRAGGLER = { by: 'slowest run', must: 0.85, aim: 0.72, runs: 10 };
// The others cannot give a file in order.
const direct = (id, must, aim, way) =>
  download(id, 2000, undefined, way?.inOrder ? ['curl'] : ['curl', ...TUNED], { must, aim, runs: 5 }, way);

export default [
  download('http-wan', 512, 'wan', [...TUNED, 'ipull', 'libxget'], { must: 1.02, aim: 0.98 }),
  download('http-flaky', 512, 'flaky', TUNED, { must: 1.02, aim: 0.98 }),
  download('http-straggler', 512, 'straggler', TUNED, STRAGGLER),
  download('http-straggler-busy', 512, 'straggler', TUNED, STRAGGLER, { busy: true }),
  ...['wan', 'flaky', 'straggler'].map(inOrder),
  download('http-narrow', 100, 'narrow', ['curl', ...TUNED], { must: 1.12, aim: 1.03 }),
  direct('http-direct', 1.1, 0.8, { tls: false }),
  direct('https-direct', 1.25, 1),
  direct('cat-direct', 1.5, 1.1, { inOrder: true }),
  download('http-near', 512, 'near', TUNED),
  download('http-far', 256, 'far', TUNED),
  download('http-slow', 30, 'slow', TUNED),
];
