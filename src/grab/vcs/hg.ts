import { homedir } from 'node:os';
import { delimiter, join } from 'node:path';
import { StorageError } from '../../core/errors.js';
import { run } from '../program.js';
import type { Fetched, Job } from '../types.js';
import { noSuchRevision, programError } from './failures.js';
import { certificateFiles, removeTree, type Session, withSession } from './session.js';
import { hasSshOptions, sshCommand } from './ssh.js';

/** Nothing in a repository may send hg to another place. */
const FIXED = ['subrepos.allowed=false', 'ui.clonebundles=false', 'ui.archivemeta=false', 'ui.tweakdefaults=false'];
/** What a plain clone would check out. */
const DEFAULT_REVISION = 'first(present(bookmark("@")) + present("default") + tip)';

/** Writes the files of one changeset into a scratch directory. Subrepositories are left out. */
export function fetchHg(job: Job): Promise<Fetched> {
  return withSession(job, async (session) => {
    const { rev } = job.source.parameters;
    const hg = await commandFor(session, rev);
    const [clone, files] = [join(session.directory, 'clone'), join(session.directory, 'files')];
    await session.retrying(async () => {
      await removeTree(clone);
      await hg('clone', '--noupdate', '--pull', ...(rev ? [`--rev=${rev}`] : []), '--', session.remote, 'clone');
    });
    // The server has resolved `rev`, and sent nothing later.
    const revision = await hg('log', '--cwd=clone', `--rev=${rev ? 'tip' : DEFAULT_REVISION}`, '--template={node}');
    if (/^0*$/.test(revision)) throw noSuchRevision('revision', rev);
    if (job.options.keepRepository) {
      await hg('update', '--cwd=clone', `--rev=${revision}`);
      return { url: clone, revision };
    }
    await hg('archive', '--cwd=clone', '--type=files', '--no-decode', `--rev=${revision}`, '../files');
    return { url: files, revision };
  });
}

async function commandFor(session: Session, rev: string | undefined) {
  const { job, directory: cwd, timeout, web } = session;
  const env: NodeJS.ProcessEnv = { ...process.env, HGPLAIN: '1', HGRCSKIPREPO: '1', HGENCODING: 'utf-8' };
  Object.assign(env, { HGPLAINEXCEPT: undefined, LANGUAGE: 'C', SSH_ASKPASS_REQUIRE: 'never' });
  const settings = [...FIXED, ...(timeout > 0 ? [`http.timeout=${timeout / 1000}`] : [])];
  const launch = { cwd, env, signal: job.call.signal };
  if (session.remote.startsWith('ssh:')) {
    const hasOwnSsh = !hasSshOptions(session) && (await run('hg', 'Mercurial', ['config', 'ui.ssh'], launch)).ok;
    const ssh = hasOwnSsh ? undefined : await sshCommand(session);
    Object.assign(env, ssh?.env);
    if (ssh) settings.push(`ui.ssh=${ssh.command}`);
  }
  if (web)
    env.HGRCPATH = [...userConfigs(), await session.secretFile('hgrc', await webConfig(session, web, env))].join(
      delimiter,
    );

  const general = ['--noninteractive', ...settings.flatMap((setting) => ['--config', setting])];
  return async (...args: string[]): Promise<string> => {
    const { ok, stdout, stderr } = await run('hg', 'Mercurial', [...general, ...args], launch);
    if (ok) return stdout.trim();
    if (/^abort: (unknown|filtered|hidden) revision/m.test(stderr)) throw noSuchRevision('revision', rev);
    if (/subrepos not enabled/.test(stderr)) {
      throw new StorageError('UNSUPPORTED', 'a repository with subrepositories cannot be kept');
    }
    // What ssh says is passed on through either stream.
    throw programError('hg', `${stdout}\n${stderr}`, [web?.login?.password ?? web?.login?.username]);
  };
}

/** Naming one config file makes hg skip its usual ones. */
function userConfigs(): string[] {
  const { HGRCPATH, XDG_CONFIG_HOME = join(homedir(), '.config') } = process.env;
  if (HGRCPATH !== undefined) return HGRCPATH ? [HGRCPATH] : [];
  const own = ['.hgrc', 'mercurial.ini'].map((name) => join(homedir(), name));
  return ['/etc/mercurial/hgrc', '/etc/mercurial/hgrc.d', ...own, join(XDG_CONFIG_HOME, 'hg/hgrc')];
}

async function webConfig(session: Session, { url, login }: NonNullable<Session['web']>, env: NodeJS.ProcessEnv) {
  const { proxy, auth, headers = {} } = session.job.call.http ?? {};
  if (Object.keys(headers).length > 0 || (auth && 'token' in auth && !login)) {
    throw new StorageError('UNSUPPORTED', 'hg cannot send headers or a token; give a user name and password');
  }
  if (proxy !== undefined) env.http_proxy = proxy || undefined;
  const { ca, cert, key } = await certificateFiles(session);
  const fields = Object.entries({ ...login, cert, key }).filter(([, value]) => value !== undefined);
  // hg takes the entry with the longest prefix, which could otherwise be one of the user's.
  const prefixes = fields.length > 0 ? [`${url.origin}/`, url.href] : [];
  const entries = prefixes.flatMap((prefix, index) =>
    [['prefix', prefix], ...fields].map(([name, value]) => `afs${index}.${name} = ${value}`),
  );
  return ['[auth]', ...entries, '[web]', ...(ca ? [`cacerts = ${ca}`] : []), ''].join('\n');
}
