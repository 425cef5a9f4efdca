import { StorageError } from '../../src/core/errors.js';
import type { Location } from '../../src/core/location.js';
import { uriEncode } from '../common/urls.js';

const CONTAINER = /^(?=.{3,63}$)[a-z0-9]+(-[a-z0-9]+)*$|^\$(root|web|logs|blobchangefeed)$/;

/** Names that Azure would refuse, or take for another. */
const REFUSED: [RegExp, string][] = [
  [/\\/, 'Azure would turn the backslash in this name into a slash'],
  [/\.(\/|$)/, 'Azure would drop the dot that ends this name, or a directory in it'],
  [/[^ -~\x80-\uffff]/, 'the name of a blob cannot hold a control character'],
  [/^.{1025}|^([^/]*\/){254}./s, 'the name of a blob has at most 1,024 characters and 254 segments'],
];

export function containerPath({ authority }: Location): string {
  if (CONTAINER.test(authority)) return `/${authority}`;
  const rule = 'the name of a container is 3 to 63 small letters, digits and single dashes';
  throw new StorageError('INVALID_ARGUMENT', `${rule}; the account goes in option "az.account"`);
}

export function blobPath(at: Location): string {
  const container = containerPath(at);
  const why =
    at.path === '' ? 'this is a container; name a blob in it' : REFUSED.find(([name]) => name.test(at.path))?.[1];
  if (why) throw new StorageError('INVALID_ARGUMENT', why);
  return `${container}/${at.path.split('/').map(uriEncode).join('/')}`;
}

export function hasEmptySegment({ path }: Location): boolean {
  return /^\/|\/\/|\/$/.test(path);
}
