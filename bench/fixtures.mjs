import { strict as assert } from 'node:assert';
import { createCipheriv, createHash } from 'node:crypto';
import {
  closeSync,
  createReadStream,
  existsSync,
  mkdirSync,
  openSync,
  readdirSync,
  readFileSync,
  utimesSync,
  writeFileSync,
  writeSync,
} from 'node:fs';
import { join } from 'node:path';

export const MB = 1e6;
const LONG_AGO = new Date('2020-01-01');

const noise = (seed) =>
  createCipheriv('aes-128-ctr', createHash('md5').update(String(seed)).digest(), Buffer.alloc(16));
const digests = new Map();

/** An incompressible file, made once. */
export function bigFile(dir, size) {
  const name = `${size / MB}MB.bin`;
  const path = join(dir, name);
  if (!existsSync(path)) {
    const [file, source, hash, zeros] = [openSync(path, 'w'), noise(size), createHash('sha256'), Buffer.alloc(MB)];
    for (let written = 0; written < size; written += MB) {
      const chunk = source.update(zeros);
      hash.update(chunk);
      writeSync(file, chunk);
    }
    closeSync(file);
    utimesSync(path, LONG_AGO, LONG_AGO);
    digests.set(path, hash.digest('hex'));
  }
  return {
    name,
    path,
    size,
    check: async (stream) => assert.equal(await digestOf(stream), digests.get(path), 'wrong bytes'),
  };
}

/** `count` files of `size` bytes, a hundred to a directory, made once. Half of each file compresses away. */
export function manyFiles(dir, count, size) {
  const name = `${count}x${size}`;
  const path = join(dir, name);
  if (!existsSync(path)) {
    const source = noise(name);
    for (let index = 0; index < count; index++) {
      const directory = join(path, `d${Math.floor(index / 100)}`);
      if (index % 100 === 0) mkdirSync(directory, { recursive: true });
      const file = join(directory, `f${index}.dat`);
      writeFileSync(file, Buffer.concat([source.update(Buffer.alloc(size >> 1))], size));
      utimesSync(file, LONG_AGO, LONG_AGO);
    }
    digests.set(path, treeDigest(path));
  }
  return { name, path, check: (copy) => assert.equal(treeDigest(copy), digests.get(path), 'wrong tree') };
}

/** rclone drops what it has read from the page cache, which would slow whoever runs next. */
export async function warm({ path, check }) {
  await check(path);
}

export function filesUnder(root) {
  const entries = readdirSync(root, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  return entries.map(({ parentPath, name }) => join(parentPath, name).slice(root.length + 1)).sort();
}

function treeDigest(root) {
  const hash = createHash('sha256');
  for (const path of filesUnder(root)) hash.update(path).update(readFileSync(join(root, path)));
  return hash.digest('hex');
}

async function digestOf(source) {
  const hash = createHash('sha256');
  for await (const chunk of typeof source === 'string' ? createReadStream(source) : source) hash.update(chunk);
  return hash.digest('hex');
}
