import { createCipheriv, createHmac, pbkdf2, randomBytes, timingSafeEqual } from 'node:crypto';
import { promisify } from 'node:util';
import { StorageError } from '../../../src/core/errors.js';
import type { Body } from '../../../src/core/object.js';
import { Cursor } from '../cursor.js';
import { corrupt } from '../format.js';
import { centralExtra, extraField, extraFields, numbers } from './records.js';

// WinZip's AES. An entry's data is a salt, a check of the password, the encrypted bytes and an authentication code.

/** What the headers of an entry give as its method. The real one is in the extra field. */
export const AES_METHOD = 99;
/** The version that is needed to extract such an entry. */
export const AES_VERSION = 51;

const FIELD = 0x9901;
const VENDOR = 0x4541;
const BLOCK = 16;
const PASSWORD_CHECK = 2;
const CODE = 10;
const ROUNDS = 1000;
const LONGEST_KEY = 32;

/** How many bytes `encryptAes` adds. */
export const AES_OVERHEAD = LONGEST_KEY / 2 + PASSWORD_CHECK + CODE;

/** What the extra field says of an entry. */
export interface AesSettings {
  /** In bytes. */
  keyLength: number;
  /** The method of compression. */
  method: number;
  /** AE-1 stores a CRC-32. AE-2 stores 0, since a checksum gives short content away. */
  hasCrc: boolean;
}

/** The settings in a central record, if it has valid ones. */
export function aesSettings(record: Buffer): AesSettings | undefined {
  const field = extraFields(centralExtra(record)).get(FIELD);
  if (!field || field.length < 7 || field.readUInt16LE(2) !== VENDOR) return undefined;
  const [version, strength] = [field.readUInt16LE(0), field.readUInt8(4)];
  if (![1, 2].includes(version) || ![1, 2, 3].includes(strength)) return undefined;
  return { keyLength: 8 + 8 * strength, method: field.readUInt16LE(5), hasCrc: version === 1 };
}

/** The extra field, for both headers, of what `encryptAes` makes: AE-2 with AES-256. The CRC-32 must be stored as 0. */
export function aesField(method: number): Buffer {
  return extraField(FIELD, numbers([2, 2], [2, VENDOR], [1, 3], [2, method]));
}

/** An entry's data, given its compressed content. */
export async function* encryptAes(body: Body, password: string): Body {
  const salt = randomBytes(LONGEST_KEY / 2);
  const { apply, code, check } = await keysFor(password, salt);
  yield Buffer.concat([salt, check]);
  for await (const chunk of body) {
    const encrypted = apply(chunk);
    code.update(encrypted);
    yield encrypted;
  }
  yield code.digest().subarray(0, CODE);
}

/** The compressed content in the `size` bytes of an entry's data. Only its end shows that it is authentic. */
export async function* decryptAes(body: Body, size: number, password: string, { keyLength }: AesSettings): Body {
  const start = keyLength / 2 + PASSWORD_CHECK;
  const end = size - CODE;
  if (end < start) throw corrupt('it is too short to be encrypted');
  const cursor = new Cursor(body, 0);
  try {
    const header = await cursor.bytes(0, start);
    const { apply, code, check } = await keysFor(password, header.subarray(0, -PASSWORD_CHECK));
    if (!check.equals(header.subarray(-PASSWORD_CHECK))) throw wrongPassword();
    for await (const chunk of cursor.stream(start, end)) {
      code.update(chunk);
      yield apply(chunk);
    }
    if (!timingSafeEqual(code.digest().subarray(0, CODE), await cursor.bytes(end, size))) {
      throw corrupt('its authentication code does not match');
    }
  } finally {
    cursor.close();
  }
}

export function wrongPassword(): StorageError {
  return new StorageError('UNAUTHENTICATED', 'zip.password is not the password of this entry');
}

async function keysFor(password: string, salt: Buffer) {
  const length = 2 * salt.length;
  const keys = await promisify(pbkdf2)(password, salt, ROUNDS, 2 * length + PASSWORD_CHECK, 'sha1');
  return {
    apply: counterMode(keys.subarray(0, length)),
    code: createHmac('sha1', keys.subarray(length, 2 * length)),
    check: keys.subarray(2 * length),
  };
}

/** Encrypts or decrypts chunks in turn. WinZip's counter is little-endian, so OpenSSL's own mode does not fit. */
function counterMode(key: Buffer): (chunk: Uint8Array) => Buffer {
  const cipher = createCipheriv(`aes-${8 * key.length}-ecb`, key, null);
  let position = 0;
  return (chunk) => {
    const skipped = position % BLOCK;
    const counters = new DataView(new ArrayBuffer(Math.ceil((skipped + chunk.length) / BLOCK) * BLOCK));
    for (let at = 0, count = Math.floor(position / BLOCK) + 1; at < counters.byteLength; at += BLOCK, count++) {
      counters.setUint32(at, count, true);
      counters.setUint32(at + 4, count / 2 ** 32, true);
    }
    const result = cipher.update(counters).subarray(skipped, skipped + chunk.length);
    for (let at = 0; at < chunk.length; at++) result[at] = (result[at] ?? 0) ^ (chunk[at] ?? 0);
    position += chunk.length;
    return result;
  };
}
