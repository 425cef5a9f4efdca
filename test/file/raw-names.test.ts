import * as disk from 'node:fs';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { createService } from '../../index.js';
import { decodeName, encodeName } from '../../src/core/raw-names.js';
import { tempDir } from '../support/files.js';

const fs = createService();
const raw = (path) => Buffer.from(path, 'latin1');
const namesIn = (dir) => disk.readdirSync(dir, 'latin1').sort();
const VALID = 'caf\ufffd';
const VALID_BYTES = Buffer.from(VALID).toString('latin1');

it('gives all bytes a text of their own', () => {
  const byte = fc.constantFrom(0x41, 0x80, 0x82, 0x9f, 0xb2, 0xbd, 0xbf, 0xc0, 0xc3, 0xed, 0xef, 0xf0, 0xff);
  const roundTrip = fc.property(fc.array(byte), (bytes) => {
    expect([...encodeName(decodeName(Buffer.from(bytes)))]).toEqual(bytes);
  });
  fc.assert(roundTrip, { seed: 1, numRuns: 2000 });
  expect(decodeName(Buffer.concat([Buffer.from('é\u{10080}'), raw('\xe9')]))).toBe('é\u{10080}\udce9');
});

describe.skipIf(process.platform !== 'linux')('names that are not UTF-8', () => {
  function setUp() {
    const root = tempDir();
    const [odd, plain] = [`${root}/odd`, `${root}/plain`];
    disk.mkdirSync(raw(`${odd}/caf\xe8/sub`), { recursive: true });
    disk.writeFileSync(raw(`${odd}/caf\xe8/sub/a`), 'inside');
    disk.writeFileSync(raw(`${odd}/caf\xe9`), 'raw');
    disk.symlinkSync(raw('caf\xe9'), raw(`${odd}/caf\xea`));
    disk.mkdirSync(plain);
    for (const dir of [odd, plain]) disk.writeFileSync(`${dir}/${VALID}`, 'valid');
    return { root, odd, plain };
  }

  it('are deleted with their tree', async () => {
    const { odd } = setUp();
    await fs.delete(odd, { recursive: true });
    expect(disk.existsSync(odd)).toBe(false);
  });

  it('are deleted by a sync, which keeps a valid name that looks the same', async () => {
    const { odd, plain } = setUp();
    await fs.sync(plain, odd, { delete: true });
    expect(namesIn(odd)).toEqual([VALID_BYTES]);
  });

  it('are skipped by a copy, and stay in a move', async () => {
    const { odd, plain } = setUp();
    expect((await fs.move(odd, plain)).skipped).toBe(3);
    expect(disk.existsSync(raw(`${plain}/caf\xe8`))).toBe(false);
    expect(disk.existsSync(raw(`${plain}/caf\xe9`))).toBe(false);
    expect(disk.readFileSync(`${plain}/${VALID}`, 'utf8')).toBe('valid');
    expect(namesIn(odd)).toEqual(['caf\xe8', 'caf\xe9', 'caf\xea']);
    expect(disk.readFileSync(raw(`${odd}/caf\xe8/sub/a`), 'utf8')).toBe('inside');
  });

  it('have URLs that never lead to the valid name', async () => {
    const { odd } = setUp();
    const others = (await fs.list(odd)).filter(({ name }) => name !== VALID);
    expect(others).toHaveLength(3);
    for (const { url } of others) await expect(fs.delete(url)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
    expect(namesIn(odd)).toHaveLength(4);
  });
});
