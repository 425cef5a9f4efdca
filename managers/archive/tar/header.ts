import { isUtf8 } from 'node:buffer';
import type { StorageError } from '../../../src/core/errors.js';
import { corrupt } from '../format.js';

export const BLOCK = 512;
const ZEROS = Buffer.alloc(BLOCK);
/** Kinds of record that describe the next entry: pax, Solaris's pax and ACL, and GNU's long name and long target. */
export const DESCRIBING = 'xXALK';
const CHECKSUM = { start: 148, end: 156 };
const SPACE = 0x20;

/** The fields of a header block, of any dialect. */
export interface Header {
  name: string;
  /** The bytes of `name`, as Latin-1. */
  spelling: string;
  linkName: string;
  /** The type flag; `0` for a file. */
  kind: string;
  size: number;
  mode: number;
  /** In seconds. */
  mtime: number;
}

export const padded = (size: number): number => Math.ceil(size / BLOCK) * BLOCK;

export const isZeros = (block: Buffer): boolean => !block[0] && ZEROS.subarray(0, block.length).equals(block);

/** Whether the block's checksum is right. Some old tools summed signed bytes. */
export function isHeader(block: Buffer): boolean {
  if (block.length < BLOCK) return false;
  let sum = 0;
  let high = 0;
  for (let at = 0; at < BLOCK; at++) {
    const byte = at >= CHECKSUM.start && at < CHECKSUM.end ? SPACE : (block[at] ?? 0);
    sum += byte;
    high += byte >> 7;
  }
  const stored = numberAt(block, CHECKSUM.start, 8);
  return stored === sum || stored === sum - 256 * high;
}

export function parseHeader(block: Buffer): Header {
  // GNU's magic ends in a space, and its headers have other fields in place of the prefix.
  const prefix = block[345] && block.toString('latin1', 257, 263) === 'ustar\0' ? `${bytesAt(block, 345, 155)}/` : '';
  const name = bytesAt(block, 0, 100);
  return {
    name: decodeText(prefix) + decodeText(name),
    spelling: prefix + name,
    linkName: decodeText(bytesAt(block, 157, 100)),
    kind: block[156] ? String.fromCharCode(block[156]) : '0',
    size: asSize(numberAt(block, 124, 12)),
    mode: numberAt(block, 100, 8) & 0o7777,
    mtime: numberAt(block, 136, 12),
  };
}

/** An octal or base-256 field; NaN if it is neither. */
export function numberAt(block: Buffer, start: number, length: number): number {
  const end = start + length;
  const first = block[start] ?? 0;
  let value = 0;
  if (first & 0x80) {
    value = (first & 0x3f) - (first & 0x40);
    for (let at = start + 1; at < end; at++) value = value * 256 + (block[at] ?? 0);
    return value;
  }
  let at = start;
  while (at < end && block[at] === SPACE) at++;
  for (; at < end && block[at] && block[at] !== SPACE; at++) {
    const digit = (block[at] ?? 0) - 0x30;
    value = digit >= 0 && digit < 8 ? value * 8 + digit : Number.NaN;
  }
  return value;
}

/** The bytes up to a NUL, as Latin-1. */
export function bytesAt(data: Buffer, start = 0, length = data.length): string {
  let end = start;
  while (end < start + length && data[end]) end++;
  return end === start ? '' : data.toString('latin1', start, end);
}

/** Takes such bytes for UTF-8 if they are valid, and otherwise leaves them as Latin-1. */
export function decodeText(bytes: string): string {
  if (!/[\x80-\xff]/.test(bytes)) return bytes;
  const data = Buffer.from(bytes, 'latin1');
  return isUtf8(data) ? data.toString() : bytes;
}

/** The records of a pax header, in order. */
export function* paxRecords(data: Buffer): Iterable<[key: string, value: Buffer]> {
  for (let at = 0; at < data.length && data[at] !== 0; ) {
    const space = data.indexOf(SPACE, at);
    const end = at + asSize(data.toString('latin1', at, space));
    const equals = data.indexOf('=', space);
    if (space < 0 || equals < 0 || equals >= end || data[end - 1] !== 0x0a) throw damagedHeader();
    yield [data.toString('latin1', space + 1, equals), data.subarray(equals + 1, end - 1)];
    at = end;
  }
}

/** A count of bytes, from a field or from decimal text. */
export function asSize(value: number | string): number {
  const size = typeof value === 'number' || /^\d+$/.test(value) ? Number(value) : Number.NaN;
  if (!Number.isSafeInteger(size) || size < 0) throw damagedHeader();
  return size;
}

export function damagedHeader(): StorageError {
  return corrupt('a header of the tar is damaged');
}
