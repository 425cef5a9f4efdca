import { isUtf8 } from 'node:buffer';
import { StorageError } from '../../../src/core/errors.js';
import { EMPTY } from '../bodies.js';
import { asSize, BLOCK, DESCRIBING, numberAt, padded, paxRecords } from './header.js';

// Text is held as Latin-1 here, so that its bytes stay as they are.

/** Where a header block holds the value of each pax key, and the kind of GNU record that holds a longer one. */
const NUMBERS = { size: [124, 12], mtime: [136, 12] } as const;
const TEXTS = { path: [0, 'L'], linkpath: [157, 'K'] } as const;
const TEXT_LENGTH = 100;
const MODE = 100;
const KIND = 156;
const DEVICE = [329, 345] as const;
const PREFIX = [345, 500] as const;
/** In GNU's first sparse form. */
const SPARSE_MAP = [386, 495] as const;
const SPARSE_KEY = /^GNU\.sparse\./;
/** Keys that belong to one name of a file. The others, such as xattrs and ACLs, belong to the file. */
const OWN_KEY = /^(path|linkpath|size|mtime|[ug]id|[ug]name|hdrcharset|comment|GNU\.sparse\.name)$/;
const ACCESS_ACL = 'SCHILY.acl.access';

/** All the blocks before a member's data, to be changed one value at a time. */
export class StoredHeader {
  /** The header blocks of the records that describe the member, by kind. */
  readonly #describing = new Map<string, Buffer>();
  readonly #long = new Map<string, string>();
  #pax: [key: string, value: string][] = [];
  /** Solaris's ACL, and a global header that comes among the member's records. */
  readonly #untouched: Buffer[] = [];
  readonly #block: Buffer;
  /** The rest of a sparse map. */
  #extension: Buffer;
  readonly #globalKeys: ReadonlySet<string>;

  /** A global header gives values to `globalKeys`, which only a pax record can overrule. */
  constructor(stored: Buffer, globalKeys: ReadonlySet<string>) {
    this.#globalKeys = globalKeys;
    let at = 0;
    for (const { kind, whole, data } of describingRecords(stored)) {
      at += whole.length;
      this.#describing.set(kind, whole.subarray(0, BLOCK));
      if (kind === 'x') for (const [key, value] of paxRecords(data)) this.#pax.push([key, value.toString('latin1')]);
      else if ('LK'.includes(kind)) this.#long.set(kind, untilNul(data.toString('latin1')));
      else this.#untouched.push(whole);
    }
    this.#block = Buffer.from(stored.subarray(at, at + BLOCK));
    this.#extension = stored.subarray(at + BLOCK);
  }

  /** The bytes of the member's name. */
  get name(): string {
    const field = (start: number, end: number) => untilNul(this.#block.toString('latin1', start, end));
    const prefix = this.#isUstar && field(...PREFIX);
    const own = (prefix ? `${prefix}/` : '') + field(0, TEXT_LENGTH);
    return this.#get('GNU.sparse.name') ?? this.#get('path') ?? this.#long.get('L') ?? own;
  }

  setText(key: keyof typeof TEXTS, value: string): void {
    const [start, kind] = TEXTS[key];
    this.#block.fill(0, start, start + TEXT_LENGTH).write(value, start, TEXT_LENGTH, 'latin1');
    if (key === 'path' && this.#isUstar) this.#block.fill(0, ...PREFIX);
    this.#long.delete(kind);
    const isText = isUtf8(Buffer.from(value, 'latin1'));
    const isLong = value.length > TEXT_LENGTH;
    if (this.#isOverruled(key) || (isLong && isText && this.#isUstar)) {
      this.#set(key, value);
      if (!isText) this.#set('hdrcharset', 'BINARY');
    } else if (isLong) this.#long.set(kind, value);
  }

  setNumber(key: keyof typeof NUMBERS, value: number): void {
    const [start, length] = NUMBERS[key];
    const fits = value >= 0 && value < 8 ** (length - 1);
    writeOctal(this.#block, fits ? value : 0, start, length);
    if (!fits || this.#isOverruled(key)) this.#set(key, String(value));
  }

  /** Changes an ACL as chmod does, since a tool that restores the ACL takes the mode from it. */
  setMode(mode: number): void {
    writeOctal(this.#block, mode, MODE, 8);
    const acl = this.#get(ACCESS_ACL);
    if (acl === undefined) return;
    const shifts: Record<string, number> = { user: 6, [/\bmask::/.test(acl) ? 'mask' : 'group']: 3, other: 0 };
    const changed = acl.replace(/\b(\w+)::[rwx-]{3}/g, (rule, who: string) => {
      const shift = shifts[who];
      if (shift === undefined) return rule;
      return `${who}::${[...'rwx'].map((letter, bit) => ((mode >> shift) & (4 >> bit) ? letter : '-')).join('')}`;
    });
    this.#set(ACCESS_ACL, changed);
  }

  /** Makes it the header of `size` plain bytes, or of a link, whatever it was. */
  setContent(size: number, linkTarget?: string): void {
    const { name } = this;
    const wasRenamed = this.#get('GNU.sparse.name') !== undefined;
    this.#drop((key) => SPARSE_KEY.test(key) || (linkTarget !== undefined && key.startsWith('SCHILY.acl.')));
    if (wasRenamed) this.setText('path', name);
    if (this.#kind === 'S') this.#block.fill(0, ...SPARSE_MAP);
    this.#extension = EMPTY;
    this.setNumber('size', size);
    if (linkTarget !== undefined) {
      this.#block.write('2', KIND);
      this.setText('linkpath', linkTarget);
    } else if (!'\x0007'.includes(this.#kind)) {
      this.#block.write('0', KIND);
      this.setText('linkpath', '');
      this.#drop((key) => key === 'linkpath');
    }
  }

  /** For a hard link: takes on the kind, the layout of `size` bytes of data and the attributes of its target. */
  inherit(target: StoredHeader, size: number): void {
    const own = new Set(this.#pax.map(([key]) => key));
    this.#pax.push(...target.#pax.filter(([key]) => !OWN_KEY.test(key) && !own.has(key)));
    const field = untilNul(target.#block.toString('latin1', TEXTS.linkpath[0], TEXTS.linkpath[0] + TEXT_LENGTH));
    const linkTarget = target.#get('linkpath') ?? target.#long.get('K') ?? field;
    this.setText('linkpath', linkTarget);
    if (linkTarget === '') this.#drop((key) => key === 'linkpath');
    this.#block.write(target.#kind, KIND, 'latin1');
    this.setNumber('size', size);
    if ('34'.includes(this.#kind)) target.#block.copy(this.#block, DEVICE[0], ...DEVICE);
    if (this.#kind !== 'S') return;
    if (this.#isUstar)
      throw new StorageError('UNSUPPORTED', 'a hard link would lose a sparse target of another dialect');
    target.#block.copy(this.#block, SPARSE_MAP[0], ...SPARSE_MAP);
    this.#extension = target.#extension;
  }

  toBytes(): Buffer {
    const records = [...this.#long].map(([kind, text]) => this.#record(kind, `${text}\0`));
    if (this.#pax.length > 0) records.unshift(this.#record('x', this.#pax.map(paxRecord).join('')));
    return Buffer.concat([...this.#untouched, ...records, sealed(this.#block), this.#extension]);
  }

  get #kind(): string {
    return this.#block.toString('latin1', KIND, KIND + 1);
  }

  get #isUstar(): boolean {
    return this.#block.toString('latin1', 257, 263) === 'ustar\0';
  }

  #isOverruled(key: string): boolean {
    return this.#globalKeys.has(key) || this.#get(key) !== undefined;
  }

  #get(key: string): string | undefined {
    return this.#pax.findLast(([each]) => each === key)?.[1] || undefined;
  }

  #set(key: string, value: string): void {
    const record = this.#pax.findLast(([each]) => each === key);
    if (record) record[1] = value;
    else this.#pax.push([key, value]);
  }

  #drop(isDropped: (key: string) => boolean): void {
    this.#pax = this.#pax.filter(([key]) => !isDropped(key));
  }

  #record(kind: string, data: string): Buffer {
    const record = Buffer.alloc(BLOCK + padded(data.length));
    const block = record.subarray(0, BLOCK);
    if (!this.#describing.get(kind)?.copy(block)) {
      block.write(kind === 'x' ? 'PaxHeader' : '././@LongLink');
      for (const start of [MODE, 108, 116]) writeOctal(block, 0, start, 8);
      writeOctal(block, 0, ...NUMBERS.mtime);
      block.write(kind, KIND);
      block.write(kind === 'x' ? 'ustar\x0000' : 'ustar  \0', 257);
    }
    writeOctal(block, data.length, ...NUMBERS.size);
    sealed(block);
    record.write(data, BLOCK, 'latin1');
    return record;
  }
}

/** The keys that are set by the global headers among the blocks before a member's data. */
export function globalKeysOf(stored: Buffer): string[] {
  const globals = describingRecords(stored).filter(({ kind }) => kind === 'g');
  return globals.flatMap(({ data }) => Array.from(paxRecords(data), ([key]) => key));
}

/** The records before a member's own header block. */
function describingRecords(stored: Buffer): { kind: string; whole: Buffer; data: Buffer }[] {
  const records = [];
  for (let rest = stored; rest.length > 0; ) {
    const kind = rest.toString('latin1', KIND, KIND + 1);
    if (!DESCRIBING.includes(kind) && kind !== 'g') break;
    const size = asSize(numberAt(rest, ...NUMBERS.size));
    const whole = rest.subarray(0, BLOCK + padded(size));
    records.push({ kind: kind.replace('X', 'x'), whole, data: whole.subarray(BLOCK, BLOCK + size) });
    rest = rest.subarray(whole.length);
  }
  return records;
}

/** A record starts with its own length. */
function paxRecord([key, value]: [string, string]): string {
  const rest = ` ${key}=${value}\n`;
  return `${rest.length + String(rest.length + String(rest.length).length).length}${rest}`;
}

function untilNul(text: string): string {
  return text.split('\0', 1)[0] ?? '';
}

function writeOctal(block: Buffer, value: number, start: number, length: number): void {
  block.write(`${value.toString(8).padStart(length - 1, '0')}\0`, start, 'latin1');
}

/** Gives a header block its checksum. */
function sealed(block: Buffer): Buffer {
  block.fill(' ', 148, 156);
  let sum = 0;
  for (let at = 0; at < BLOCK; at++) sum += block[at] ?? 0;
  writeOctal(block, sum, 148, 7);
  return block;
}
