import { StorageError } from '../core/errors.js';

const SCHEME = /^([a-z][a-z\d+.-]+):\/\//i;
const LOCAL = /^(\/|\\\\|\.{1,2}([/\\]|$)|[a-z]:[/\\]|file:\/)/i;
const SCP_FORM = /^([^\s/:@]+)@(\[[\da-f:.]+\]|[^\s/:@]+):(.+)$/is;
/** `host:path`, unless what follows the colon is a port, a password or the rest of a URL. */
const ALIAS_FORM = /^()(\w[\w.-]*):(?!\d+(?:\/|$)|[^/]*@|\/\/)(.+)$/s;
const HOST = /^(\w[\w.-]*|\[[\da-f:.]+\])$/i;

/** In lower case, if it is written with two slashes. */
export function schemeOf(text: string): string | undefined {
  return SCHEME.exec(text)?.[1]?.toLowerCase();
}

/** Whether it is a `file:` URL, or a path that could be nothing else. */
export function isLocal(text: string): boolean {
  return LOCAL.test(text);
}

/** The parts of `user@host:path`, or of `host:path`, whose user is `''`. */
export function scpParts(text: string): { user: string; host: string; path: string } | undefined {
  const [, user = '', host, path] = (isLocal(text) ? undefined : (SCP_FORM.exec(text) ?? ALIAS_FORM.exec(text))) ?? [];
  return host && path ? { user, host, path } : undefined;
}

/** The start of the `ssh://` URL for those parts, up to the path. */
export function sshOrigin({ user, host }: { user: string; host: string }): string {
  return user ? `ssh://${user}@${host}` : `ssh://${host}`;
}

/** The http(s) URL that it is, where no scheme means HTTPS. */
export function webUrl(text: string): URL | undefined {
  const scheme = schemeOf(text);
  if (scheme ? !/^https?$/.test(scheme) : isLocal(text) || scpParts(text)?.user || /^\w+:\/|^[^/]*\\/.test(text))
    return undefined;
  const full = scheme ? text : `https://${text}`;
  const url = URL.canParse(full) && !/^\w+:\/{3}|\p{Control}/u.test(full) ? new URL(full) : undefined;
  return url && HOST.test(url.hostname) ? url : undefined;
}

/** Refuses a login that a program could take for an option, or a shell for more than a word. */
export function checkLogin(user: string, host: string): void {
  if (!HOST.test(host) || !/^(\w[\w.@+-]*)?$/.test(user)) throw badSource('the user or host name is malformed');
}

/** The source itself is left out: until it is understood, its secrets cannot be told. */
export function badSource(why: string): StorageError {
  return new StorageError('INVALID_ARGUMENT', `not a usable source: ${why}`);
}
