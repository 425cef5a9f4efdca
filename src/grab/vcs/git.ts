import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { StorageError } from '../../core/errors.js';
import { type Launch, type Outcome, run } from '../program.js';
import type { Fetched, Job } from '../types.js';
import { noSuchRevision, programError } from './failures.js';
import { gitEnvironment } from './git-environment.js';
import { removeTree, type Session, withSession } from './session.js';

const MAY_BE_COMMIT = /^[\da-f]{4,64}$/i;
const NO_SUCH_REF = /couldn't find remote ref|not our ref|unadvertised object|no such remote ref|Cannot obtain needed/i;
const NOT_SHALLOW = /does not support shallow/;
const OTHER_HASH = /mismatched algorithms|does not support our object format/;
/** From here on git works by itself, and may be silent for long. */
const RECEIVED = /Receiving objects: 100%/;
/** git's depth for the whole history. */
const ENDLESS = 2 ** 31 - 1;
const EVERYTHING = ['+refs/heads/*:refs/remotes/origin/*', '+refs/tags/*:refs/tags/*'];

/** Checks out one commit into a scratch directory. Submodules stay empty. */
export function fetchGit(job: Job): Promise<Fetched> {
  return withSession(job, async (session) => {
    const repository = new Repository(session, await gitEnvironment(session));
    const revision = await repository.get(job.source.parameters.ref);
    if (!job.options.keepRepository) await removeTree(join(session.directory, '.git'));
    return { url: session.directory, revision };
  });
}

class Repository {
  #depth: number;
  #format = 'sha1';
  /** The one path to fetch the files of. */
  #sparse: string | undefined;

  constructor(
    private readonly session: Session,
    private readonly env: NodeJS.ProcessEnv,
  ) {
    const { source, options } = session.job;
    this.#depth = Number(source.parameters.depth ?? options.git?.depth ?? 1);
    this.#sparse = options.git?.sparse === false ? undefined : source.subdir;
  }

  /** Resolves to the commit that is checked out. */
  async get(ref: string | undefined): Promise<string> {
    await this.#create();
    const commit = await this.#fetchCommit(ref);
    if (await this.#checkOut(commit)) return commit;
    this.#sparse = undefined;
    return this.get(ref);
  }

  async #create(): Promise<void> {
    const { directory, remote } = this.session;
    await removeTree(join(directory, '.git'));
    await this.#must(['init', '--quiet', '--template=', `--object-format=${this.#format}`]);
    await this.#must(['remote', 'add', '--', 'origin', remote]);
  }

  async #fetchCommit(ref: string | undefined): Promise<string> {
    // With the colon, no name is taken for a keyword.
    let commit = (await this.#fetch([`+${ref ?? 'HEAD'}:`])) ? await this.#commitOf('FETCH_HEAD') : undefined;
    if (!commit && ref !== undefined && MAY_BE_COMMIT.test(ref)) {
      // A server cannot be asked for a short hash, and need not answer for a whole one.
      this.#depth = 0;
      if (await this.#fetch(EVERYTHING)) commit = await this.#commitOf(ref);
    }
    if (!commit) throw noSuchRevision('branch, tag or commit', ref);
    return commit;
  }

  /** False if the server has left files out, and now refuses them, as it may in git's first protocol. */
  async #checkOut(commit: string): Promise<boolean> {
    const { directory, job, retrying } = this.session;
    const { subdir } = job.source;
    if (subdir !== undefined) await this.#refuseSubmodule(commit, subdir);
    if (this.#sparse !== undefined) {
      await mkdir(join(directory, '.git/info'), { recursive: true });
      await writeFile(join(directory, '.git/info/sparse-checkout'), sparsePatterns(this.#sparse));
    }
    const mode = ['-c', `core.sparseCheckout=${this.#sparse !== undefined}`, '-c', 'core.sparseCheckoutCone=false'];
    return retrying(async () => {
      const outcome = await this.#git([...mode, 'checkout', '--quiet', '--force', '--detach', commit]);
      if (this.#sparse !== undefined && NO_SUCH_REF.test(outcome.stderr)) return false;
      // git can succeed though it left out a file.
      if (!outcome.ok || /^error: /m.test(outcome.stderr)) throw this.#failure(outcome);
      return true;
    });
  }

  /** False if the server has no such ref. */
  async #fetch(refspecs: readonly string[], mayChangeHash = true): Promise<boolean> {
    const { timeout, retrying, isLocal, web } = this.session;
    const flags = ['--progress', '--no-tags', '--no-recurse-submodules'];
    // A plain web server refuses a depth at once. Given a filter alone, git would start fetches without end.
    const depth = this.#depth || (this.#sparse === undefined ? 0 : ENDLESS);
    if (depth > 0) flags.push(`--depth=${depth}`);
    if (this.#sparse !== undefined) flags.push('--filter=blob:none');
    // A server without the smart protocol is read in silence; the timeout of git's own HTTP client covers it.
    const patience = isLocal || (web && this.#depth === 0) ? undefined : { timeout, until: RECEIVED };
    const { ok, stderr } = await retrying(async () => {
      await removeTree(join(this.session.directory, '.git/shallow.lock'));
      const outcome = await this.#git(['fetch', ...flags, '--', 'origin', ...refspecs], patience);
      const isAnswer = NO_SUCH_REF.test(outcome.stderr) || (depth > 0 && NOT_SHALLOW.test(outcome.stderr));
      if (outcome.ok || isAnswer || (mayChangeHash && OTHER_HASH.test(outcome.stderr))) return outcome;
      throw this.#failure(outcome);
    });
    if (ok || NO_SUCH_REF.test(stderr)) return ok;
    if (NOT_SHALLOW.test(stderr)) [this.#depth, this.#sparse] = [0, undefined];
    else this.#format = 'sha256';
    // Anew, for a repository remembers a filter.
    await this.#create();
    return this.#fetch(refspecs, mayChangeHash && !OTHER_HASH.test(stderr));
  }

  async #commitOf(name: string): Promise<string | undefined> {
    const { ok, stdout, stderr } = await this.#git(['rev-parse', '--verify', `${name}^{commit}`]);
    if (/is ambiguous/.test(stderr) && !ok) {
      throw new StorageError('INVALID_ARGUMENT', `several commits start with ${name}; give more digits`);
    }
    return ok ? stdout.trim() : undefined;
  }

  async #refuseSubmodule(commit: string, path: string): Promise<void> {
    const entry = await this.#must(['--literal-pathspecs', 'ls-tree', commit, '--', path]);
    if (!entry.startsWith('160000 ')) return;
    throw new StorageError('UNSUPPORTED', `${JSON.stringify(path)} is a submodule; get it from its own repository`);
  }

  async #must(args: readonly string[]): Promise<string> {
    const outcome = await this.#git(args);
    if (!outcome.ok) throw this.#failure(outcome);
    return outcome.stdout;
  }

  #git(args: readonly string[], patience?: Launch['patience']): Promise<Outcome> {
    const { directory: cwd, job } = this.session;
    return run('git', 'git', args, { cwd, env: this.env, signal: job.call.signal, patience });
  }

  #failure({ stderr }: Outcome): StorageError {
    const { web, job } = this.session;
    const { auth, headers = {} } = job.call.http ?? {};
    const secrets = [web?.login?.password ?? web?.login?.username, auth && 'token' in auth ? auth.token : undefined];
    return programError('git', stderr, [...secrets, ...Object.values(headers)]);
  }
}

/** The path with all inside it, and a link that stands in the place of one of its parents. */
function sparsePatterns(path: string): string {
  const segments = path.replace(/[\\*?[\] ]/g, '\\$&').split('/');
  const prefixes = segments.map((_, index) => `/${segments.slice(0, index + 1).join('/')}`);
  return `${prefixes
    .flatMap((prefix) => [prefix, `!${prefix}/`])
    .slice(0, -1)
    .join('\n')}\n`;
}
