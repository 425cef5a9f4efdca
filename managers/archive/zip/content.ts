import { createInflateRaw, inflateRawSync } from 'node:zlib';
import { StorageError } from '../../../src/core/errors.js';
import type { Verifier } from '../../../src/core/manager.js';
import type { Body } from '../../../src/core/object.js';
import { KIB } from '../../../src/core/options.js';
import { throughTransform } from '../../../src/stream/modify.js';
import { crc32 } from '../../common/crc32.js';
import type { Cursor } from '../cursor.js';
import { corrupt } from '../format.js';
import type { ZipMember } from './directory.js';
import { centralName, FLAG, LENGTH, localLength, METHOD, SIGNATURE } from './records.js';
import { decrypt } from './zip-crypto.js';

/** Up to this size, a stream costs more than the work that it would take off the event loop. */
const SMALL = 256 * KIB;

const METHOD_NAMES: Record<number, string> = {
  1: 'shrink',
  6: 'implode',
  9: 'deflate64',
  12: 'bzip2',
  14: 'LZMA',
  93: 'zstd',
  95: 'xz',
  98: 'PPMd',
};
const AES_METHOD = 99;

export function checkReadable(member: ZipMember, password: string | undefined): void {
  const obstacle = obstacleTo(member, password);
  if (obstacle) throw obstacle;
}

/** Why the content cannot be decoded, if it cannot. */
export function obstacleTo({ method, flags }: ZipMember, password: string | undefined): StorageError | undefined {
  if (method === AES_METHOD || flags & FLAG.strongEncryption) {
    const cipher = method === AES_METHOD ? 'AES' : "PKWARE's strong encryption";
    return new StorageError('UNSUPPORTED', `the entry is encrypted with ${cipher}; only ZipCrypto can be read`);
  }
  if (method !== METHOD.stored && method !== METHOD.deflated) {
    const name = METHOD_NAMES[method] ?? `method ${method}`;
    return new StorageError('UNSUPPORTED', `the entry is compressed with ${name}; only deflate can be read`);
  }
  if (flags & FLAG.encrypted && password === undefined) {
    return new StorageError('UNAUTHENTICATED', 'the entry is encrypted; give its password as zip.password');
  }
  return undefined;
}

/** Where the name in the member's local header ends. */
export function headerEnd({ offset, end, record }: ZipMember): number {
  return Math.min(end, offset + LENGTH.local + record.readUInt16LE(28));
}

/** Where the member's data starts. Its local header must agree with the directory, whose names have no checksum. */
export function locateData(member: ZipMember, header: Buffer): number {
  const name = centralName(member.record);
  const start = member.offset + localLength(header);
  const agrees =
    header.readUInt32LE(0) === SIGNATURE.local &&
    header.readUInt16LE(26) === name.length &&
    sameName(header.subarray(LENGTH.local), name);
  if (!agrees || start + member.compressedSize > member.end) {
    throw corrupt(`the header of ${JSON.stringify(member.path)} does not match the directory of the zip`);
  }
  return start;
}

function sameName(local: Buffer, central: Buffer): boolean {
  const slashed = (name: Buffer) => name.toString('latin1').replaceAll('\\', '/');
  return local.equals(central) || slashed(local) === slashed(central);
}

/** A readable member's content. Its last chunk is given only after its size and checksum have been found right. */
export async function* contentOf(member: ZipMember, cursor: Cursor, password = ''): Body {
  const start = locateData(member, await cursor.bytes(member.offset, headerEnd(member)));
  const end = start + member.compressedSize;
  const encrypted = member.flags & FLAG.encrypted;
  const deflated = member.method === METHOD.deflated && member.compressedSize > 0;
  const verifier = verifierOf(member);
  let last: Uint8Array | undefined;
  if (!encrypted && member.size <= SMALL && member.compressedSize <= SMALL) {
    const data = cursor.atHand(start, end) ?? (await cursor.bytes(start, end));
    last = deflated ? inflateSmall(data, member) : Buffer.from(data);
    verifier.update(last);
  } else {
    let body = cursor.stream(start, end);
    if (encrypted) body = decrypt(body, password, checkByte(member));
    for await (const chunk of deflated ? inflate(body, member) : body) {
      verifier.update(chunk);
      if (last?.length) yield last;
      last = chunk;
    }
  }
  verifier.verify();
  if (last?.length) yield last;
}

/** Refuses content as soon as it is longer than the directory says. */
export function verifierOf(member: ZipMember): Verifier {
  let size = 0;
  let crc = 0;
  return {
    update(chunk) {
      size += chunk.length;
      if (size > member.size) throw damaged(member, 'it is longer than the directory says');
      crc = crc32(chunk, crc);
    },
    verify() {
      if (size < member.size) throw damaged(member, 'it is shorter than the directory says');
      if (crc !== member.crc) throw damaged(member, 'its CRC-32 is wrong');
    },
  };
}

function checkByte({ flags, record, crc }: ZipMember): number {
  // A writer that streams does not know the CRC yet, and takes the high byte of the DOS time.
  return flags & FLAG.descriptor ? record.readUInt8(13) : crc >>> 24;
}

function inflateSmall(data: Buffer, member: ZipMember): Buffer {
  try {
    return inflateRawSync(data, { chunkSize: Math.max(64, member.size + 1), maxOutputLength: member.size + 1 });
  } catch (cause) {
    throw damaged(member, 'it does not inflate to its size', cause);
  }
}

async function* inflate(body: Body, member: ZipMember): Body {
  try {
    yield* throughTransform(body, createInflateRaw({ chunkSize: SMALL }));
  } catch (error) {
    throw error instanceof StorageError ? error : damaged(member, 'it does not inflate', error);
  }
}

function damaged({ flags }: ZipMember, why: string, cause?: unknown): StorageError {
  return corrupt(`the entry is damaged${flags & FLAG.encrypted ? ', or the password is wrong' : ''}: ${why}`, cause);
}
