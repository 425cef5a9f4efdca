// What all calls of the JSON API share: errors, bodies, checksums and partial replies.
import { createHash } from 'node:crypto';
import { crc32c } from '@node-rs/crc32';

export class Refusal extends Error {
  constructor(status, reason, message = reason, headers = {}) {
    super(message);
    Object.assign(this, { status, reason, headers });
  }

  get reply() {
    const { status, reason, message, headers } = this;
    return {
      status,
      headers,
      json: { error: { code: status, message, errors: [{ domain: 'global', reason, message }] } },
    };
  }
}

export function refuseIf(condition, status, reason, message) {
  if (condition) throw new Refusal(status, reason, message);
}

/** Content as a list of buffers, so that large objects are never copied and can share their bytes. */
export class Content {
  #md5;

  constructor(chunks = []) {
    this.chunks = chunks;
    this.size = chunks.reduce((sum, chunk) => sum + chunk.length, 0);
  }

  slice(start, end = this.size) {
    const chunks = [];
    let position = 0;
    for (const chunk of this.chunks) {
      if (position >= end) break;
      if (position + chunk.length > start) chunks.push(chunk.subarray(Math.max(0, start - position), end - position));
      position += chunk.length;
    }
    return new Content(chunks);
  }

  concat(...others) {
    return new Content(this.chunks.concat(...others.map((other) => other.chunks)));
  }

  toBuffer() {
    return Buffer.concat(this.chunks);
  }

  crc32c() {
    const bytes = Buffer.alloc(4);
    bytes.writeUInt32BE(this.chunks.reduce((crc, chunk) => crc32c(chunk, crc), 0));
    return bytes.toString('base64');
  }

  md5() {
    this.#md5 ??= this.chunks.reduce((hash, chunk) => hash.update(chunk), createHash('md5')).digest('base64');
    return this.#md5;
  }
}

export function parseJson(content) {
  try {
    return content.size === 0 ? {} : (JSON.parse(content.toBuffer()) ?? {});
  } catch {
    throw new Refusal(400, 'parseError', 'Parse Error');
  }
}

/** The checksums of an `X-Goog-Hash` header, under the names that a resource gives them. */
export function claimedHashes(header = '') {
  return { crc32c: /crc32c=([^,\s]+)/.exec(header)?.[1], md5Hash: /md5=([^,\s]+)/.exec(header)?.[1] };
}

/** Applies a `fields` parameter, such as `items(name,size),prefixes`. */
export function project(value, fields) {
  if (!fields) return value;
  if (Array.isArray(value)) return value.map((item) => project(item, fields));
  const selections = [...fields.matchAll(/(\w+)(?:\(([^)]*)\))?/g)];
  return Object.fromEntries(selections.map(([, key, inner]) => [key, value[key] && project(value[key], inner)]));
}
