import type { Extent } from './content.js';
import { asSize, bytesAt, decodeText, type Header, paxRecords } from './header.js';

const KEYS = /^(path|linkpath|size|mtime|GNU\.sparse\.(name|size|realsize|major|map))$/;

/** What pax headers and GNU's long names say in place of a header's own fields. */
export class Overrides {
  readonly #values: Map<string, string>;
  /** The oldest pax form of a sparse map repeats two keys. */
  readonly #pieces: number[] = [];

  constructor(inherited?: Overrides) {
    this.#values = new Map(inherited ? inherited.#values : []);
  }

  get isEmpty(): boolean {
    return this.#values.size === 0;
  }

  /** Takes in the data of a record of this kind. */
  read(kind: string, data: Buffer): void {
    if (kind === 'L' || kind === 'K') {
      this.#values.set(kind === 'L' ? 'path' : 'linkpath', bytesAt(data));
      return;
    }
    this.#pieces.length = 0;
    for (const [key, bytes] of paxRecords(data)) {
      const value = bytesAt(bytes);
      if (key === 'GNU.sparse.offset' || key === 'GNU.sparse.numbytes') this.#pieces.push(asSize(value));
      else if (value === '') this.#values.delete(key);
      else if (KEYS.test(key)) this.#values.set(key, value);
    }
  }

  apply(header: Header): Header {
    const text = (key: string) => this.#values.get(key);
    const spelling = text('GNU.sparse.name') ?? text('path');
    const linkName = text('linkpath');
    return {
      ...header,
      name: spelling === undefined ? header.name : decodeText(spelling),
      spelling: spelling ?? header.spelling,
      linkName: linkName === undefined ? header.linkName : decodeText(linkName),
      size: asSize(text('size') ?? header.size),
      mtime: Number(text('mtime') ?? header.mtime),
    };
  }

  /** The size and map of the file, if it is sparse in one of the three pax forms. */
  sparse(): Pick<Extent, 'size' | 'pieces'> | undefined {
    const size = this.#values.get('GNU.sparse.realsize') ?? this.#values.get('GNU.sparse.size');
    if (size === undefined) return undefined;
    if (this.#values.get('GNU.sparse.major') === '1') return { size: asSize(size), pieces: 'inline' };
    return { size: asSize(size), pieces: this.#values.get('GNU.sparse.map')?.split(',').map(asSize) ?? this.#pieces };
  }
}
