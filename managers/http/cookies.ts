import { isIP } from 'node:net';

/** A cookie that a redirect has set. It lasts for the rest of that request. */
export interface Cookie {
  name: string;
  value: string;
  /** A host with its port; or, after a dot, a domain with all under it. */
  scope: string;
  path: string;
  secure: boolean;
}

/** `jar`, changed by the `Set-Cookie` lines of a reply from `url`. */
export function withCookies(jar: readonly Cookie[], lines: readonly string[], url: URL): readonly Cookie[] {
  let cookies = jar;
  for (const line of lines) {
    const [[name, value] = ['', ''], ...rest] = line.split(';').map(pairOf);
    const attributes = new Map(rest.map(([key, text]) => [key.toLowerCase(), text]));
    const scope = scopeOf(attributes.get('domain'), url);
    if (name === '' || !scope || /[^ -~]/.test(name + value)) continue;
    const given = attributes.get('path');
    const path = given?.startsWith('/') ? given : url.pathname.replace(/\/[^/]*$/, '') || '/';
    cookies = cookies.filter((old) => old.name !== name || old.scope !== scope || old.path !== path);
    const life = Number(attributes.get('max-age') ?? Date.parse(attributes.get('expires') ?? '') - Date.now());
    if (life > 0 || Number.isNaN(life)) {
      cookies = [...cookies, { name, value, scope, path, secure: attributes.has('secure') }];
    }
  }
  return cookies;
}

/** The `Cookie` header for `url`. Of the user's `own`, those that the server has set anew are left out. */
export function cookieHeader(jar: readonly Cookie[], url: URL, own: string | undefined): string {
  const sent = jar.filter(
    ({ scope, path, secure }) =>
      covers(scope, url) &&
      `${url.pathname}/`.startsWith(path.replace(/\/?$/, '/')) &&
      (!secure || url.protocol === 'https:'),
  );
  const kept = own?.split(/;\s*/).filter((pair) => !sent.some(({ name }) => name === pairOf(pair)[0])) ?? [];
  return [...kept, ...sent.map(({ name, value }) => `${name}=${value}`)].join('; ');
}

function pairOf(text: string): [name: string, value: string] {
  const [name = '', ...value] = text.split('=');
  return [name.trim(), value.join('=').trim()];
}

/** A server can set a cookie only for a domain that it is in. */
function scopeOf(attribute: string | undefined, url: URL): string | undefined {
  const domain = attribute?.toLowerCase().replace(/^\./, '');
  if (!domain) return url.host;
  const isShared = domain.includes('.') && !isIP(url.hostname);
  if (isShared) return covers(`.${domain}`, url) ? `.${domain}` : undefined;
  return domain === url.hostname ? url.host : undefined;
}

function covers(scope: string, { host, hostname }: URL): boolean {
  return scope.startsWith('.') ? `.${hostname}`.endsWith(scope) : scope === host;
}
