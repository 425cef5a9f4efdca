import { createInflateRaw } from 'node:zlib';
import type { Body } from '../../../src/core/object.js';
import { KIB } from '../../../src/core/options.js';
import { throughTransform } from '../../../src/stream/modify.js';
import { METHOD } from './records.js';

/** Decodes an entry's data, which is to come to `size` bytes. */
export type Decoder = (data: Body, size: number) => Body | Promise<Body>;

const zstd: Decoder = async (data) => (await import('../codecs/frames.js')).decode(data);

/** The methods of compression that can be read, by their numbers. */
export const DECODERS: Record<number, Decoder | undefined> = {
  [METHOD.stored]: (data) => data,
  [METHOD.deflated]: (data) => throughTransform(data, createInflateRaw({ chunkSize: 256 * KIB })),
  9: async (data) => (await import('../codecs/deflate64.js')).decode(data),
  12: async (data) => (await import('../codecs/bzip2/index.js')).decode(data),
  14: async (data, size) => (await import('../codecs/xz/lzma1.js')).decodeZipLzma(data, size),
  20: zstd,
  93: zstd,
  95: async (data) => (await import('../codecs/xz/index.js')).decode(data),
};

const UNREAD: Record<number, string> = { 1: 'shrink', 6: 'implode', 94: 'MP3', 96: 'JPEG', 97: 'WavPack', 98: 'PPMd' };

export function methodName(method: number): string {
  return UNREAD[method] ?? `method ${method}`;
}
