import { homedir } from 'node:os';
import { resolve } from 'node:path';
import { StorageError } from '../../core/errors.js';
import type { Session } from './session.js';

const ASK_PASS = `#!/bin/sh
case $1 in
  'Enter passphrase for '*) test -n "$AFS_SSH_PASSPHRASE" && printf '%s\\n' "$AFS_SSH_PASSPHRASE" ;;
  *[Pp]assword*) test -n "$AFS_SSH_PASSWORD" && printf '%s\\n' "$AFS_SSH_PASSWORD" ;;
  *) exit 1 ;;
esac
`;
/** ssh gives it the fingerprint, host, type and key on offer, and takes what it prints as a known host. */
const PIN_HOST = `case " $AFS_SSH_FINGERPRINTS " in *" $1 "*) printf '%s %s %s\\n' "$2" "$3" "$4" ;; esac\n`;
const NOWHERE = '/dev/null';

/** The `ssh` options of a call, as a command line for OpenSSH with no secret in it, and its environment. */
export async function sshCommand({ job, timeout, secretFile }: Session) {
  const {
    privateKey,
    identityFile = [],
    passphrase,
    password,
    agent,
    username,
    proxyJump,
    configFile,
  } = job.call.ssh ?? {};
  const { knownHosts, hostFingerprint, acceptNewHostKey, insecureIgnoreHostKey, keyboardInteractive } =
    job.call.ssh ?? {};
  if (keyboardInteractive) throw new StorageError('UNSUPPORTED', 'a repository cannot use ssh.keyboardInteractive');
  const seconds = Math.ceil(timeout / 1000);
  const asks = passphrase !== undefined || password !== undefined;
  const env: NodeJS.ProcessEnv = { SSH_ASKPASS_REQUIRE: 'never' };
  // A connection that is shared has been checked against other keys.
  const settings = ['ControlPath=none', 'ForwardAgent=no', `BatchMode=${asks ? 'no' : 'yes'}`];
  if (seconds > 0) settings.push(`ConnectTimeout=${seconds}`, `ServerAliveInterval=${Math.ceil(seconds / 3)}`);

  const keys = [identityFile].flat().map(localPath);
  // OpenSSH refuses a key whose last line is not ended, as is usual in a variable.
  if (privateKey)
    keys.unshift(await secretFile('key', `${String(Buffer.from(privateKey)).replaceAll('\r', '').trim()}\n`));
  if (keys.length > 0) settings.push('IdentitiesOnly=yes', ...keys.map((path) => `IdentityFile=${configWord(path)}`));
  if (agent !== undefined) settings.push(`IdentityAgent=${agent === false ? 'none' : configWord(agent)}`);
  if (username !== undefined && !/^(ssh:\/\/)?[^/]*@/.test(job.source.url))
    settings.push(`User=${configWord(username)}`);
  if (proxyJump !== undefined) settings.push(`ProxyJump=${proxyJump}`);
  if (asks) {
    settings.push('NumberOfPasswordPrompts=1');
    const SSH_ASKPASS = await secretFile('askpass', ASK_PASS, 0o700);
    Object.assign(env, { SSH_ASKPASS, SSH_ASKPASS_REQUIRE: 'force' });
    Object.assign(env, { AFS_SSH_PASSPHRASE: passphrase, AFS_SSH_PASSWORD: password });
  }

  const acceptsAny = insecureIgnoreHostKey && !hostFingerprint;
  const hostFiles = acceptsAny || hostFingerprint ? [NOWHERE] : knownHosts ? [knownHosts].flat() : undefined;
  // With no file to record it in, every key would be new.
  const acceptsNew = acceptNewHostKey && !hostFingerprint && hostFiles?.length !== 0;
  const checking = acceptsNew ? 'accept-new' : 'yes';
  settings.push(`StrictHostKeyChecking=${acceptsAny ? 'no' : checking}`, 'UpdateHostKeys=no');
  if (hostFiles) {
    const words = hostFiles.map((path) => configWord(localPath(path)));
    settings.push(`UserKnownHostsFile=${words.join(' ') || NOWHERE}`, `GlobalKnownHostsFile=${NOWHERE}`);
  }
  if (hostFingerprint) {
    env.AFS_SSH_FINGERPRINTS = [hostFingerprint].flat().join(' ').replaceAll('=', '');
    settings.push(`KnownHostsCommand=/bin/sh ${configWord(await secretFile('pin', PIN_HOST))} %f %H %t %K`);
  }

  const config = configFile === undefined ? [] : ['-F', configFile === false ? 'none' : localPath(configFile)];
  const words = [...config, ...settings.flatMap((setting) => ['-o', setting])];
  return { command: ['ssh', ...words.map(shellWord)].join(' '), env };
}

/** Whether the call says anything about SSH. If not, a command that the user has set up is left in charge. */
export function hasSshOptions({ job }: Session): boolean {
  return Object.values(job.call.ssh ?? {}).some((value) => value !== undefined);
}

/** The program runs in another directory. */
function localPath(path: string): string {
  return resolve(path.replace(/^~(?=\/|$)/, () => homedir()));
}

function configWord(text: string): string {
  return `"${text.replace(/["\\]/g, '\\$&').replaceAll('%', '%%')}"`;
}

function shellWord(text: string): string {
  return `'${text.replaceAll("'", `'\\''`)}'`;
}
