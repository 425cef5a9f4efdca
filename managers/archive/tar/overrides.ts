import type { Extent } from './content.js';
import { asSize, type Header, paxRecords, textAt } from './header.js';

const KEYS = /^(path|linkpath|size|mtime|[ug]id|[ug]name|GNU\.sparse\.(name|size|realsize|major|map))$/;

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
      this.#values.set(kind === 'L' ? 'path' : 'linkpath', textAt(data, 0, data.length));
      return;
    }
    this.#pieces.length = 0;
    for (const [key, bytes] of paxRecords(data)) {
      const value = textAt(bytes, 0, bytes.length);
      if (key === 'GNU.sparse.offset' || key === 'GNU.sparse.numbytes') this.#pieces.push(asSize(value));
      else if (value === '') this.#values.delete(key);
      else if (KEYS.test(key)) this.#values.set(key, value);
    }
  }

  apply(header: Header): Header {
    const text = (key: string) => this.#values.get(key);
    const { uid, gid, uname, gname } = header.owner;
    return {
      ...header,
      name: text('GNU.sparse.name') ?? text('path') ?? header.name,
      linkName: text('linkpath') ?? header.linkName,
      size: asSize(text('size') ?? header.size),
      mtime: Number(text('mtime') ?? header.mtime),
      owner: {
        uid: Number(text('uid') ?? uid),
        gid: Number(text('gid') ?? gid),
        uname: text('uname') ?? uname,
        gname: text('gname') ?? gname,
      },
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
