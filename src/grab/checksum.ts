import { StorageError } from '../core/errors.js';
import { parseChecksum } from '../stream/digest.js';

/** In front of the source of a file such as SHA256SUMS. */
export const CHECKSUM_FILE = 'file:';

/** A checksum with its algorithm, in lower case. `option` names the option that it came from. */
export function normalChecksum(text: string, option?: string): string {
  if (text.startsWith(CHECKSUM_FILE) && text !== CHECKSUM_FILE) return text;
  const parsed = parseChecksum(text.includes(':') ? text : `sha256:${text}`);
  if (parsed) return `${parsed.algorithm}:${parsed.digest}`;
  throw new StorageError(
    'INVALID_ARGUMENT',
    'a checksum is a SHA-256 in hexadecimal; or md5:, sha1:, sha256: or sha512: and a digest; or file: and a URL',
    { option },
  );
}
