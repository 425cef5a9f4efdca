import { createHash, type Hash } from 'node:crypto';
import type { Body } from '../../../../src/core/object.js';
import { corrupt } from '../errors.js';
import { History } from '../history.js';
import type { Input } from '../input.js';
import { decodeMembers, NOTHING, takeSignature } from '../members.js';
import { type Check, Crc32, createCheck } from './checks.js';
import { createFilter, type Filter } from './filters.js';
import { lzma2 } from './lzma2.js';

const SIGNATURE = Buffer.from('fd377a585a00', 'hex');
const MAX_NUMBER_BYTES = 9;
const LZMA2 = 0x21;

/** Decodes xz. */
export function decode(body: Body): Body {
  const history = new History();
  return decodeMembers(body, { member: (input) => stream(input, history), padding: 4 });
}

async function* stream(input: Input, history: History): Body {
  await takeSignature(input, SIGNATURE, 'xz');
  const flags = await takeChecked(input, 2);
  // A digest of the blocks' sizes, for the index to agree with: a list of them would grow without bound.
  const sizes = createHash('sha256');
  while ((await input.peek(1))[0] !== 0) yield* block(input, createCheck(flags.readUInt16BE(0)), sizes, history);
  const indexStart = input.position;
  yield* verifyIndex(input, sizes);
  const footer = Buffer.concat([Buffer.alloc(4), flags]);
  footer.writeUInt32LE(((input.position - indexStart) / 4 - 1) >>> 0);
  await expect(input, Buffer.concat([new Crc32().update(footer).digest(), footer, Buffer.from('YZ')]), 'its footer');
}

async function* block(input: Input, check: Check, sizes: Hash, history: History): Body {
  const start = input.position;
  const [headerWords = 1] = await input.peek(1);
  const declared = parseBlockHeader(await takeChecked(input, headerWords * 4));
  const dataStart = input.position;
  let size = 0;
  const filtered = lzma2(input, Math.min(declared.dictionarySize, declared.size ?? Infinity), history);
  for await (const piece of declared.filters.reduceRight((pieces, undo) => undo(pieces), filtered)) {
    check.update(piece);
    size += piece.length;
    yield piece;
  }
  const storedSize = input.position - dataStart;
  if ((declared.size ?? size) !== size || (declared.storedSize ?? storedSize) !== storedSize) {
    throw corrupt("a block's size is not the one declared");
  }
  const digest = check.digest();
  sizes.update(`${input.position - start + digest.length} ${size} `);
  await expect(input, Buffer.alloc(-storedSize & 3), "a block's padding");
  await expect(input, digest, "a block's checksum");
  yield NOTHING;
}

function parseBlockHeader(header: Buffer) {
  const flags = header.readUInt8(1);
  let rest = header.subarray(2);
  const next = () => {
    const { value, length } = parseNumber(rest);
    rest = rest.subarray(length);
    return value;
  };
  const storedSize = flags & 0x40 ? next() : undefined;
  const size = flags & 0x80 ? next() : undefined;
  const filters: Filter[] = [];
  for (let left = flags & 3; left > 0; left--) {
    const [id, length] = [next(), next()];
    filters.push(createFilter(id, rest.subarray(0, length)));
    rest = rest.subarray(length);
  }
  const [last, settingsLength, scale] = [next(), next(), next()];
  if (flags & 0x3c || last !== LZMA2 || settingsLength !== 1 || scale > 40 || rest.some((byte) => byte !== 0)) {
    throw corrupt("a block's header is not valid");
  }
  return { storedSize, size, filters, dictionarySize: (2 + (scale & 1)) * 2 ** ((scale >> 1) + 11) };
}

async function* verifyIndex(input: Input, sizes: Hash): Body {
  const start = input.position;
  const crc = new Crc32().update(await input.take(1));
  const next = async () => {
    const { value, length } = parseNumber(await input.peek(MAX_NUMBER_BYTES));
    crc.update(await input.take(length));
    return value;
  };
  const listed = createHash('sha256');
  for (let left = await next(); left > 0; left--) {
    listed.update(`${await next()} ${await next()} `);
    yield NOTHING;
  }
  if (!listed.digest().equals(sizes.digest())) throw corrupt('its index does not agree with its blocks');
  const padding = Buffer.alloc((start - input.position) & 3);
  await expect(input, Buffer.concat([padding, crc.update(padding).digest()]), "its index's checksum");
}

/** Seven bits a byte, lowest first; the top bit says that more follow. */
function parseNumber(bytes: Buffer): { value: number; length: number } {
  const length = bytes.subarray(0, MAX_NUMBER_BYTES).findIndex((byte) => byte < 0x80) + 1;
  if (length === 0) throw corrupt('a number is cut short');
  return { value: bytes.subarray(0, length).reduceRight((value, byte) => value * 128 + (byte & 0x7f), 0), length };
}

/** Takes a header that its CRC-32 follows. */
async function takeChecked(input: Input, size: number): Promise<Buffer> {
  const header = await input.take(size);
  await expect(input, new Crc32().update(header).digest(), "a header's checksum");
  return header;
}

async function expect(input: Input, bytes: Buffer, what: string): Promise<void> {
  if (!bytes.equals(await input.take(bytes.length))) throw corrupt(`${what} is wrong`);
}
