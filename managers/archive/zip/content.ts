import { inflateRawSync } from 'node:zlib';
import { StorageError } from '../../../src/core/errors.js';
import type { Verifier } from '../../../src/core/manager.js';
import type { Body } from '../../../src/core/object.js';
import { KIB } from '../../../src/core/options.js';
import { crc32 } from '../../common/crc32.js';
import { peek } from '../bodies.js';
import type { Cursor } from '../cursor.js';
import { corrupt } from '../format.js';
import { AES_METHOD, type AesSettings, aesSettings, decryptAes } from './aes.js';
import type { ZipMember } from './member.js';
import { DECODERS, type Decoder, methodName } from './methods.js';
import { centralName, FLAG, LENGTH, localLength, METHOD, SIGNATURE } from './records.js';
import { decrypt } from './zip-crypto.js';

/** Up to this size, a stream costs more than the work that it would take off the event loop. */
const SMALL = 256 * KIB;

export function checkReadable(member: ZipMember, password: string | undefined): void {
  const obstacle = obstacleTo(member, password);
  if (obstacle) throw obstacle;
}

/** Why the content cannot be decoded, if it cannot. */
export function obstacleTo(member: ZipMember, password: string | undefined): StorageError | undefined {
  const { flags } = member;
  const { method } = aesOf(member) ?? member;
  if (method === AES_METHOD || flags & FLAG.strongEncryption) {
    const cipher = method === AES_METHOD ? 'an unknown kind of AES' : "PKWARE's strong encryption";
    return new StorageError('UNSUPPORTED', `the entry is encrypted with ${cipher}, which cannot be read`);
  }
  if (!DECODERS[method]) {
    return new StorageError('UNSUPPORTED', `the entry is compressed with ${methodName(method)}, which cannot be read`);
  }
  if (flags & FLAG.encrypted && password === undefined) {
    return new StorageError('UNAUTHENTICATED', 'the entry is encrypted; give its password as zip.password');
  }
  return undefined;
}

function aesOf({ method, flags, record }: ZipMember): AesSettings | undefined {
  return method === AES_METHOD && flags & FLAG.encrypted ? aesSettings(record) : undefined;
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
  const verifier = verifierOf(member);
  let last: Uint8Array | undefined;
  if (isSmallAndPlain(member)) {
    const data = cursor.atHand(start, end) ?? (await cursor.bytes(start, end));
    last = member.method === METHOD.deflated && data.length > 0 ? inflateSmall(data, member) : Buffer.from(data);
    verifier.update(last);
  } else {
    for await (const chunk of decode(cursor.stream(start, end), member, password)) {
      verifier.update(chunk);
      if (last?.length) yield last;
      last = chunk;
    }
  }
  verifier.verify();
  if (last?.length) yield last;
}

function isSmallAndPlain({ method, flags, size, compressedSize }: ZipMember): boolean {
  const isAtOnce = method === METHOD.stored || method === METHOD.deflated || compressedSize === 0;
  return isAtOnce && !(flags & FLAG.encrypted) && size <= SMALL && compressedSize <= SMALL;
}

/** Refuses content as soon as it is longer than the directory says. */
export function verifierOf(member: ZipMember): Verifier {
  let size = 0;
  let crc = 0;
  const hasCrc = aesOf(member)?.hasCrc ?? true;
  return {
    update(chunk) {
      size += chunk.length;
      if (size > member.size) throw damaged(member, 'it is longer than the directory says');
      if (hasCrc) crc = crc32(chunk, crc);
    },
    verify() {
      if (size < member.size) throw damaged(member, 'it is shorter than the directory says');
      if (hasCrc && crc !== member.crc) throw damaged(member, 'its CRC-32 is wrong');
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

async function* decode(stored: Body, member: ZipMember, password: string): Body {
  const aes = aesOf(member);
  let data = stored;
  if (aes) data = decryptAes(stored, member.compressedSize, password, aes);
  else if (member.flags & FLAG.encrypted) data = decrypt(stored, password, checkByte(member));
  try {
    // Some tools store nothing at all for an empty file, whatever the method.
    const { head, whole } = await peek(data, 0);
    yield* whole ? await (DECODERS[aes?.method ?? member.method] as Decoder)(whole, member.size) : [head];
  } catch (error) {
    if (!(error instanceof StorageError)) throw damaged(member, 'it does not inflate', error);
    throw error.code === 'CORRUPT' && data !== stored ? damaged(member, error.message, error) : error;
  }
}

function damaged({ flags }: ZipMember, why: string, cause?: unknown): StorageError {
  return corrupt(`the entry is damaged${flags & FLAG.encrypted ? ', or the password is wrong' : ''}: ${why}`, cause);
}
