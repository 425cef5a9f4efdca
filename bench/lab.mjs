import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { CreateBucketCommand, S3Client } from '@aws-sdk/client-s3';
import { PROFILES, startLink } from '../test/servers/link.mjs';
import { startServer } from '../test/servers/start.mjs';
import { MB } from './fixtures.mjs';

const ANY_KEY = { accessKeyId: 'any', secretAccessKey: 'any' };

export const here = (path) => fileURLToPath(new URL(path, import.meta.url));

/** The links of the tests, and more, to show that nothing is fitted to those. Here all have slow start. */
export const LINKS = {
  ...PROFILES,
  near: { rttMs: 5, connectionRate: 30 * MB, totalRate: 120 * MB },
  far: { rttMs: 200, connectionRate: 5 * MB, totalRate: 60 * MB },
  slow: { rttMs: 80, connectionRate: 1 * MB, totalRate: 6 * MB },
  wide: { rttMs: 40, connectionRate: 2 * MB, totalRate: 80 * MB },
};

export const afs = (...args) => [
  process.execPath,
  ...(process.env.AFS_BENCH_NODE_FLAGS?.split(' ') ?? []),
  here('../dist/cli/main.js'),
  ...args,
];
export const program = (name, ...args) => [process.execPath, here(`programs/${name}.mjs`), ...args.map(String)];

/** A file among the peers from npm, which are installed apart from the package's own dependencies. */
export function npmFile(path) {
  const file = here(`peers/node_modules/${path}`);
  if (!existsSync(file))
    execFileSync('npm', ['install', '--no-package-lock', '--ignore-scripts'], { cwd: here('peers'), stdio: 'ignore' });
  return file;
}

/** One of our scripts in peers/, which runs a peer from npm. */
export function npmPeer(name, ...args) {
  npmFile('');
  return [process.execPath, here(`peers/${name}.mjs`), ...args];
}

const originOf = ({ port }, tls) => `${tls ? 'https' : 'http'}://127.0.0.1:${port}`;

/** How afs's options, the environment and rclone each name a bucket of an S3 server. */
export function bucketAt(endpoint, bucket, { region = 'us-east-1', credentials = ANY_KEY } = {}) {
  const { accessKeyId, secretAccessKey } = credentials;
  return {
    options: { endpoint, region, credentials },
    env: {
      AWS_ENDPOINT_URL: endpoint,
      AWS_REGION: region,
      AWS_ACCESS_KEY_ID: accessKeyId,
      AWS_SECRET_ACCESS_KEY: secretAccessKey,
    },
    rclone: `:s3,provider=Ceph,endpoint='${endpoint}',access_key_id=${accessKeyId},secret_access_key=${secretAccessKey},no_check_bucket=true:${bucket}`,
  };
}

/** The servers, links and folders of a benchmark run. What a row starts ends with the row. */
export class Lab {
  scratch = mkdtempSync(join(tmpdir(), 'afs-bench-'));
  /** Empty at the start of each run. */
  out = join(this.scratch, 'out');
  /** Fixtures, which nginx also serves. */
  data;
  /** Variables for the row's commands, by which they trust its servers. */
  trust = {};
  #nginx;
  #ofRow = [];

  async start() {
    this.#nginx = await startServer('nginx', { HTTP_TLS: '1' });
    this.data = this.#nginx.env.HTTP_ROOT;
  }

  /** The port of a link in front of `port`, and its counters. With no profile, `port` itself. */
  async link(port, profile) {
    if (!profile) return { port };
    const link = await startLink({ ...LINKS[profile], slowStart: true, to: Number(port) });
    this.#ofRow.push(link.close);
    return link;
  }

  async http(profile, { tls = false } = {}) {
    const link = await this.link(tls ? this.#secure(this.#nginx) : this.#nginx.port, profile);
    const origin = originOf(link, tls);
    return {
      link,
      origin,
      url: (name) => `${origin}/static/${name}`,
      log: join(this.#nginx.dir, 'access.log'),
    };
  }

  /** The TLS port of an nginx, whose certificate the row's commands then trust. */
  #secure({ env, port }) {
    this.trust = { NODE_EXTRA_CA_CERTS: env.HTTP_CA, SSL_CERT_FILE: env.HTTP_CA, CURL_CA_BUNDLE: env.HTTP_CA };
    return port + 1;
  }

  async server(name, variables) {
    const server = await startServer(name, variables);
    this.#ofRow.push(server.stop);
    return server;
  }

  /** A new Ceph with the bucket `bench`. `direct` holds the options that go round the link and TLS. */
  async s3(profile, { tls = false } = {}) {
    const { env, port } = await this.server('s3-ceph', { S3_CAPACITY_MB: '12000' });
    const credentials = { accessKeyId: env.S3_ACCESS_KEY_ID, secretAccessKey: env.S3_SECRET_ACCESS_KEY };
    const direct = { endpoint: env.S3_ENDPOINT, region: env.S3_REGION, credentials };
    const client = new S3Client({ ...direct, forcePathStyle: true });
    await client.send(new CreateBucketCommand({ Bucket: 'bench' }));
    client.destroy();
    const front = tls ? this.#secure(await this.server('nginx', { HTTP_TLS: '1', HTTP_UPSTREAM: port })) : port;
    const through = async (name) => bucketAt(originOf(await this.link(front, name), tls), 'bench', direct);
    return { direct, through, ...(await through(profile)) };
  }

  /** The origin of a server behind a link and TLS. */
  async secureLink(port, profile) {
    const front = this.#secure(await this.server('nginx', { HTTP_TLS: '1', HTTP_UPSTREAM: port }));
    return originOf(await this.link(front, profile), true);
  }

  atEndOfRow(stop) {
    this.#ofRow.push(stop);
  }

  /** A process that lasts for the row. */
  background([command, ...args], env) {
    const child = spawn(command, args, { env: { ...process.env, ...env }, stdio: ['ignore', 'pipe', 'ignore'] });
    const closed = once(child, 'close');
    this.#ofRow.push(() => child.kill() && closed);
    return child;
  }

  /** Writes a config file for `afs`, and returns its path. */
  config(stores) {
    const path = join(this.scratch, 'config.json');
    writeFileSync(path, JSON.stringify({ stores }));
    return path;
  }

  /** No run may pay for writing back what an earlier one left in the page cache. */
  prepareRun() {
    rmSync(this.out, { recursive: true, force: true });
    mkdirSync(this.out);
    execFileSync('sync', ['-f', this.scratch]);
  }

  async endRow() {
    this.trust = {};
    for (const stop of this.#ofRow.splice(0).reverse()) await stop();
  }

  async stop() {
    await this.endRow();
    await this.#nginx?.stop();
    rmSync(this.scratch, { recursive: true, force: true });
  }
}
