// Archives that no tool will make: odd, damaged or hostile ones, and rare forms at a small size.
import { crc32, deflateRawSync } from 'node:zlib';

const NONE = Buffer.alloc(0);
const FULL = 0xffffffff;

/** Little-endian numbers; `widths` has a digit for each. */
export function le(widths, ...values) {
  const data = Buffer.alloc([...widths].reduce((sum, width) => sum + Number(width), 0));
  let at = 0;
  for (const [index, value] of values.entries()) {
    const width = Number(widths[index]);
    at = width === 8 ? data.writeBigUInt64LE(BigInt(value), at) : data.writeUIntLE(value, at, width);
  }
  return data;
}

export const field = (id, ...data) => Buffer.concat([le('22', id, Buffer.concat(data).length), ...data]);

/** `wide` lists which of an entry's size, packed size and offset go in a zip64 field. */
export function buildZip(entries, { zip64 = false, comment = NONE, count = entries.length } = {}) {
  const locals = [];
  const centrals = [];
  let position = 0;
  for (const entry of entries) {
    const { data = '', method = 0, flags = 0, host = 3, mode = 0o100644, extra = NONE, wide = [] } = entry;
    const [name, content] = [Buffer.from(entry.name), Buffer.from(data)];
    const packed = entry.packed ?? (method === 8 ? deflateRawSync(content) : content);
    const values = { size: entry.size ?? content.length, packed: packed.length, offset: entry.offset ?? position };
    const short = (key) => (wide.includes(key) ? FULL : values[key]);
    const extras = Buffer.concat([extra, wide.length ? field(1, ...wide.map((key) => le('8', values[key]))) : NONE]);
    const common = le('222224', 20, flags, method, 0, 0x5021, crc32(content));
    const sizes = le('4422', packed.length, content.length, name.length, 0);
    const local = Buffer.concat([le('4', 0x04034b50), common, sizes, name, packed]);
    const rest = le(
      '442222244',
      short('packed'),
      short('size'),
      name.length,
      extras.length,
      0,
      0,
      0,
      mode * 0x10000 + (entry.dos ?? 0),
      short('offset'),
    );
    centrals.push(Buffer.concat([le('411', 0x02014b50, 20, host), common, rest, name, extras]));
    locals.push(local);
    position += local.length;
  }
  const directory = Buffer.concat(centrals);
  const { length } = directory;
  const ending = zip64
    ? [
        le('4822448888', 0x06064b50, 44, 45, 45, 0, 0, count, count, length, position),
        le('4484', 0x07064b50, 0, position + length, 1),
        le('4422442', 0x06054b50, 0, 0xffff, 0xffff, FULL, FULL, comment.length),
      ]
    : [le('4422442', 0x06054b50, 0, count & 0xffff, count & 0xffff, length, position, comment.length)];
  return Buffer.concat([Buffer.concat(locals), directory, ...ending, comment]);
}

/** `size` is a number, or the twelve bytes of the field. */
export function tarEntry({ name, data = '', kind = '0', link = '', mode = 0o644, size = Buffer.byteLength(data) }) {
  const header = Buffer.alloc(512);
  const octal = (value, at, digits) => header.write(value.toString(8).padStart(digits, '0'), at);
  header.set(Buffer.from(name));
  octal(mode, 100, 7);
  if (typeof size === 'number') octal(size, 124, 11);
  else header.set(size, 124);
  octal(1_600_000_000, 136, 11);
  header.write(`        ${kind}${link}`, 148);
  header.write('ustar\u000000', 257);
  const sum = header.reduce((total, byte) => total + byte, 0);
  octal(sum, 148, 6);
  return Buffer.concat([header, Buffer.from(data), Buffer.alloc(-Buffer.byteLength(data) & 511)]);
}

export const buildTar = (entries) => Buffer.concat([...entries.map(tarEntry), Buffer.alloc(1024)]);

export function flipped(data, at) {
  const copy = Buffer.from(data);
  copy[at] ^= 0x10;
  return copy;
}
