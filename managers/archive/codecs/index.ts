import type { Body } from '../../../src/core/object.js';
import { decodeGzip } from '../../../src/modifiers/gzip-codec.js';

/** A compression format. */
export interface Codec {
  name: string;
  /** Of a compressed file, such as `.gz`. */
  extensions: readonly string[];
  /** Short forms for a compressed tar, such as `.tgz`. */
  tarExtensions: readonly string[];
  /** Whether a file that starts with `head`, its first 10 bytes or more, is in this format. */
  matches(head: Uint8Array): boolean;
  /** Whether such a file has no end mark, so that a cut may not show. */
  lacksEnd?(head: Uint8Array): boolean;
  /** Whether the format's own tool passes over other data at the end of a file. */
  allowsTrailingData?: boolean;
  /**
   * Yields small pieces as they are asked for. It takes concatenated members and trailing zeros; a cut, a wrong
   * checksum or other trailing data is `CORRUPT`, which may come after the last piece. The errors of `body` pass through.
   */
  decode(body: Body): Body;
}

/** Tests the head, written in hex. */
function signature(pattern: RegExp): Codec['matches'] {
  return (head) => pattern.test(Buffer.from(head.subarray(0, 10)).toString('hex'));
}

function lazily(load: () => Promise<Pick<Codec, 'decode'>>): Codec['decode'] {
  return async function* decode(body) {
    yield* (await load()).decode(body);
  };
}

/** Every format that can be read. */
export const CODECS: readonly Codec[] = [
  {
    name: 'gzip',
    extensions: ['.gz'],
    tarExtensions: ['.tgz'],
    matches: signature(/^1f8b08/),
    decode: decodeGzip,
  },
  {
    name: 'bzip2',
    extensions: ['.bz2'],
    tarExtensions: ['.tbz2', '.tbz'],
    matches: signature(/^425a683[1-9](314159265359|177245385090)/),
    allowsTrailingData: true,
    decode: lazily(() => import('./bzip2/index.js')),
  },
  {
    name: 'xz',
    extensions: ['.xz'],
    tarExtensions: ['.txz'],
    matches: signature(/^fd377a585a00/),
    decode: lazily(() => import('./xz/index.js')),
  },
  {
    name: 'zstd',
    extensions: ['.zst', '.zstd'],
    tarExtensions: ['.tzst'],
    matches: signature(/^(28b52ffd|5.2a4d18)/),
    decode: lazily(() => import('./frames.js')),
  },
  {
    name: 'lz4',
    extensions: ['.lz4'],
    tarExtensions: ['.tlz4'],
    matches: signature(/^(04224d18|02214c18|5.2a4d18)/),
    lacksEnd: signature(/^02214c18/),
    decode: lazily(() => import('./frames.js')),
  },
  // These are read in an archive URL. `extract` copies their files as they are, so they list no extensions.
  {
    name: 'lzma',
    extensions: [],
    tarExtensions: [],
    matches: signature(/^5d0000/),
    decode: lazily(async () => ({ decode: (await import('./xz/lzma1.js')).decodeLzma })),
  },
  {
    name: 'lzip',
    extensions: [],
    tarExtensions: [],
    matches: signature(/^4c5a495001/),
    decode: lazily(async () => ({ decode: (await import('./xz/lzma1.js')).decodeLzip })),
  },
  {
    name: 'compress',
    extensions: [],
    tarExtensions: [],
    matches: signature(/^1f9d/),
    lacksEnd: () => true,
    decode: lazily(() => import('./lzw.js')),
  },
];
