// A short cut: the SDK takes a third of a second to load, which is an eighth of the time of a large upload.
import { createHmac } from 'node:crypto';
import type { Signer } from './credentials.js';

/** The standard headers that a signature covers, in its order. We send none of those that are left empty. */
const COVERED = [
  '',
  '',
  'content-length',
  'content-md5',
  'content-type',
  '',
  '',
  'if-match',
  'if-none-match',
  '',
  'range',
];

/** Azure sorts other names by the rules of a culture, which only the SDK knows. */
const PLAIN_NAME = /^[a-z\d-]+$/;

/** Signs as `ordinary` does, and leaves to it the requests whose headers have unusual names. */
export function plainSigner(account: string, key: string, ordinary: Signer): Signer {
  const secret = Buffer.from(key, 'base64');
  const rank = (name: string) => name.replaceAll('-', '');
  return async (method, url, headers) => {
    if (!Object.keys(headers).every((name) => PLAIN_NAME.test(name))) return ordinary(method, url, headers);
    const own = Object.keys(headers).filter((name) => name.startsWith('x-ms-'));
    const { pathname, searchParams } = new URL(url);
    const lines = [
      method,
      ...COVERED.map((name) => (name === 'content-length' && headers[name] === '0' ? '' : (headers[name] ?? ''))),
      ...own.sort((a, b) => (rank(a) < rank(b) ? -1 : 1)).map((name) => `${name}:${headers[name]}`),
      `/${account}${pathname}`,
      ...Array.from(searchParams, ([name, value]) => `${name.toLowerCase()}:${value}`).sort(),
    ];
    headers.authorization = `SharedKey ${account}:${createHmac('sha256', secret).update(lines.join('\n')).digest('base64')}`;
  };
}
