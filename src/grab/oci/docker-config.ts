import { homedir } from 'node:os';
import { join } from 'node:path';
import { ifFound, StorageError } from '../../core/errors.js';
import { readText } from '../../core/text.js';
import { run } from '../program.js';
import type { Job, OciOptions } from '../types.js';
import { parseObject, recordOf, textOf } from './json.js';
import { DOCKER_HUB, registryOf } from './reference.js';

const HUB_KEY = 'https://index.docker.io/v1/';
/** The user name that goes with an identity token in basic authentication. */
const TOKEN_USER = '00000000-0000-0000-0000-000000000000';

/** What `docker login` left for a registry: in its own helper, else in the general one, else in the file. */
export async function dockerAuth({ fs, call: { signal } }: Job, registry: string): Promise<OciOptions['auth']> {
  const path = join(process.env.DOCKER_CONFIG || join(homedir(), '.docker'), 'config.json');
  const text = await ifFound(readText(fs, path, { signal, onProgress() {} }));
  const config = parseObject(text?.trim() || '{}');
  if (!config) throw new StorageError('INVALID_ARGUMENT', `Docker's config file, ${path}, is not a JSON object`);
  const entryIn = (section: unknown) =>
    Object.entries(recordOf(section)).find(
      ([key]) => registryOf(key.replace(/^\w+:\/\/|\/.*$/g, '')) === registry,
    )?.[1];

  const helper = textOf(entryIn(config.credHelpers) ?? config.credsStore);
  const stored = helper && (await askHelper(helper, registry === DOCKER_HUB ? HUB_KEY : registry, signal));
  return stored || fromEntry(recordOf(entryIn(config.auths)));
}

function fromEntry(entry: Record<string, unknown>): OciOptions['auth'] {
  const token = textOf(entry.registrytoken);
  if (token) return { token };
  const [, name, secret] = /^([^:]*):(.*)$/s.exec(String(Buffer.from(textOf(entry.auth) ?? '', 'base64'))) ?? [];
  const password = textOf(entry.identitytoken) ?? textOf(secret) ?? textOf(entry.password);
  return password ? { username: textOf(name) ?? textOf(entry.username) ?? TOKEN_USER, password } : undefined;
}

async function askHelper(name: string, server: string, signal: AbortSignal | undefined): Promise<OciOptions['auth']> {
  if (!/^[\w.-]+$/.test(name))
    throw new StorageError('INVALID_ARGUMENT', "Docker's config file names a malformed helper");
  const program = `docker-credential-${name}`;
  const advice = "it, or take it out of Docker's config file";
  const { ok, stdout } = await run(program, advice, ['get'], { input: server, signal });
  if (!ok && /credentials not found/i.test(stdout)) return undefined;
  const answer = ok ? parseObject(stdout) : undefined;
  if (!answer) throw new StorageError('UNAUTHENTICATED', `${program} failed to give credentials for ${server}`);
  const [username = '<token>', password] = [textOf(answer.Username), textOf(answer.Secret)];
  return password ? { username: username === '<token>' ? TOKEN_USER : username, password } : undefined;
}
