import type { Body } from '../../../src/core/object.js';
import { wrongPassword } from './aes.js';

const HEADER = 12;

const CRC_TABLE = Int32Array.from({ length: 256 }, (_, byte) => {
  let value = byte;
  for (let bit = 0; bit < 8; bit++) value = value & 1 ? (value >>> 1) ^ 0xedb88320 : value >>> 1;
  return value;
});

/**
 * Undoes zip's traditional encryption, whose header ends in `checkByte` under the right password.
 * unzipper's own allocates for every byte, and mangles passwords that are not ASCII.
 */
export async function* decrypt(body: Body, password: string, checkByte: number): Body {
  const keys = new Keys();
  for (const byte of Buffer.from(password)) keys.update(byte);
  let position = 0;
  for await (const chunk of body) {
    const plain = keys.decrypt(chunk);
    if ((plain[HEADER - 1 - position] ?? checkByte) !== checkByte) throw wrongPassword();
    yield plain.subarray(Math.max(0, HEADER - position));
    position += plain.length;
  }
}

class Keys {
  #first = 0x12345678;
  #second = 0x23456789;
  #third = 0x34567890;

  update(byte: number): void {
    this.#first = crcStep(this.#first, byte);
    this.#second = (Math.imul(this.#second + (this.#first & 0xff), 134_775_813) + 1) | 0;
    this.#third = crcStep(this.#third, this.#second >>> 24);
  }

  decrypt(data: Uint8Array): Buffer {
    const plain = Buffer.allocUnsafe(data.length);
    for (let at = 0; at < data.length; at++) {
      const key = this.#third | 2;
      const byte = ((data[at] ?? 0) ^ (Math.imul(key, key ^ 1) >>> 8)) & 0xff;
      plain[at] = byte;
      this.update(byte);
    }
    return plain;
  }
}

function crcStep(crc: number, byte: number): number {
  return (crc >>> 8) ^ (CRC_TABLE[(crc ^ byte) & 0xff] ?? 0);
}
