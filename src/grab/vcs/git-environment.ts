import { devNull } from 'node:os';
import { StorageError } from '../../core/errors.js';
import { run } from '../program.js';
import { certificateFiles, type Session } from './session.js';
import { hasSshOptions, sshCommand } from './ssh.js';

type Setting = [key: string, value: string];

/** What points git at another repository, as in a hook, or makes it prompt or print its headers. */
const NOT_INHERITED =
  /^GIT_(DIR|WORK_TREE|IMPLICIT_WORK_TREE|INDEX_FILE|COMMON_DIR|NAMESPACE|PREFIX|\w*OBJECT_DIRECTOR\w+|SHALLOW_FILE|GRAFT_FILE|QUARANTINE_PATH|DEFAULT_HASH|NO_LAZY_FETCH|CONFIG|TRACE\w*|CURL_VERBOSE)$/;
const HELPER = `!f() { test "$1" = get && printf 'username=%s\\npassword=%s\\n' "$AFS_GIT_USERNAME" "$AFS_GIT_PASSWORD"; :; }; f`;

const FIXED: Setting[] = [
  ['core.hooksPath', devNull],
  ['core.fsmonitor', ''],
  ['core.autocrlf', 'false'],
  ['gc.auto', '0'],
  ['maintenance.auto', 'false'],
  ['submodule.recurse', 'false'],
  // A pack that is kept whole reports its progress, which the timeout goes by.
  ['fetch.unpackLimit', '1'],
];

/** The user's own environment and git config, with the session's settings on top. They hold its secrets. */
export async function gitEnvironment(session: Session): Promise<NodeJS.ProcessEnv> {
  const env: NodeJS.ProcessEnv = {
    ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !NOT_INHERITED.test(name))),
    LC_ALL: 'C',
    GIT_TERMINAL_PROMPT: '0',
    GCM_INTERACTIVE: 'never',
    GIT_ASKPASS: '',
    SSH_ASKPASS_REQUIRE: 'never',
    GIT_ALLOW_PROTOCOL: session.isLocal ? 'file' : 'https:http:ssh:git',
  };
  if (!session.isLocal && (hasSshOptions(session) || !(await hasOwnSsh(session, env)))) {
    const ssh = await sshCommand(session);
    Object.assign(env, ssh.env, { GIT_SSH_COMMAND: ssh.command, GIT_SSH_VARIANT: 'ssh' });
  }
  let count = Number(env.GIT_CONFIG_COUNT) || 0;
  for (const [key, value] of [...FIXED, ...(await webSettings(session, env))]) {
    Object.assign(env, { [`GIT_CONFIG_KEY_${count}`]: key, [`GIT_CONFIG_VALUE_${count}`]: value });
    env.GIT_CONFIG_COUNT = String(++count);
  }
  return env;
}

async function hasOwnSsh({ job }: Session, env: NodeJS.ProcessEnv): Promise<boolean> {
  if (env.GIT_SSH_COMMAND || env.GIT_SSH) return true;
  // With no repository to be found, that of the working directory has no say.
  const launch = { env: { ...env, GIT_DIR: devNull }, signal: job.call.signal };
  return (await run('git', 'git', ['config', 'core.sshCommand'], launch)).ok;
}

/** Adds to `env` what has no setting, or what a variable would override. */
async function webSettings(session: Session, env: NodeJS.ProcessEnv): Promise<Setting[]> {
  const { job, web, timeout } = session;
  if (!web) return [];
  const { proxy, auth, headers } = job.call.http ?? {};
  const { origin } = web.url;
  const settings: Setting[] = [];
  if (timeout > 0) settings.push(['http.lowSpeedLimit', '1'], ['http.lowSpeedTime', `${Math.ceil(timeout / 1000)}`]);
  if (proxy !== undefined) settings.push(['http.proxy', proxy || '']);
  const { ca, cert, key } = await certificateFiles(session);
  Object.assign(env, ca && { GIT_SSL_CAINFO: ca }, cert && { GIT_SSL_CERT: cert }, key && { GIT_SSL_KEY: key });

  if (web.login) {
    const { username, password } = web.login;
    Object.assign(env, { AFS_GIT_USERNAME: username, AFS_GIT_PASSWORD: password ?? '' });
    // An empty helper drops the user's, which would answer first and then store the password.
    settings.push(password === undefined ? [`credential.${origin}.username`, username] : ['credential.helper', '']);
    settings.push([`credential.${origin}.helper`, HELPER]);
  }
  const bearer = auth && 'token' in auth && !web.login ? { authorization: `Bearer ${auth.token}` } : {};
  const lines = Object.entries({ ...bearer, ...headers }).map(([name, value]) => `${name}: ${value}`);
  if (lines.some((line) => /[\0\r\n]/.test(line)))
    throw new StorageError('INVALID_ARGUMENT', 'a header must be one line');
  // git would send them on to wherever it is redirected.
  if (lines.length > 0) settings.push(['http.followRedirects', 'false']);
  return [...settings, ...lines.map((line): Setting => [`http.${origin}.extraHeader`, line])];
}
