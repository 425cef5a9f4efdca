import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { KIB, MIB } from '../../src/core/options.js';
import { collect } from '../../src/stream/body.js';
import { noise, sha256 } from '../support/files.js';
import { hasServer } from '../support/servers.js';
import { isType, startManager } from './support.js';

const DATA = noise(6 * MIB);
const many = <T>(count: number, make: (index: number) => Promise<T>) =>
  Promise.all(Array.from({ length: count }, (_, index) => make(index)));

/** A server with the file `a`, which counts the handles that are open and the bytes that are asked for. */
async function setUp(habits = {}, ssh = {}) {
  const seen = { handles: 0, mostHandles: 0, asked: 0 };
  const onRequest = (packet) => {
    if (isType(packet, 'open')) seen.mostHandles = Math.max(seen.mostHandles, ++seen.handles);
    if (isType(packet, 'close')) seen.handles--;
    if (isType(packet, 'read')) seen.asked += packet.readUInt32BE(packet.length - 4);
  };
  const server = await startManager({ onRequest, ...habits }, ssh);
  writeFileSync(join(server.dir, 'a'), DATA);
  const read = async (name = 'a') => (await server.manager.read(server.at(name), server.call({ transfer: {} }))).body;
  return { ...server, seen, read };
}

describe.skipIf(!hasServer('sshd'))('stalled readers', () => {
  it('are read ahead of only as far as they have earned', async () => {
    const { manager, at, call, read, seen } = await setUp();
    const chunks = (await read())[Symbol.asyncIterator]();
    const lead = async (taken) => manager.stat(at('a'), call()).then(() => seen.asked - taken);
    expect(await lead(0)).toBe(256 * KIB);
    let taken = 0;
    while (taken < 3 * MIB) taken += (await chunks.next()).value.length;
    expect(await lead(taken)).toBeGreaterThan(MIB);
  });

  it('hold a bounded number of handles, and go on where they were, in the same file only', async () => {
    const { read, seen, dir } = await setUp({}, { connections: 1 });
    writeFileSync(join(dir, 'b'), DATA);
    const [kept, replaced] = [await read(), await read('b')];
    const first = await kept[Symbol.asyncIterator]().next();
    await many(300, () => read());
    expect(seen.mostHandles).toBeLessThanOrEqual(257);
    await expect.poll(() => seen.handles).toBe(64);
    writeFileSync(join(dir, 'new'), DATA.subarray(1));
    renameSync(join(dir, 'new'), join(dir, 'b'));
    expect(sha256(Buffer.concat([first.value, await collect(kept)]))).toBe(sha256(DATA));
    await expect(collect(replaced)).rejects.toMatchObject({ code: 'SOURCE_CHANGED' });
  });

  it('hold none of the few sessions of a server without SFTP', async () => {
    const { manager, at, call, read } = await setUp({ sftp: false }, { connections: 1 });
    await many(8, async () => {
      const chunks = (await read())[Symbol.asyncIterator]();
      for (let taken = 0; taken < MIB; ) taken += (await chunks.next()).value.length;
    });
    await manager.write(at('small'), Buffer.from('x'), call());
    expect(sha256(await collect(await read()))).toBe(sha256(DATA));
  });
});

describe.skipIf(!hasServer('sshd'))('stalled uploads', () => {
  const part = (offset, text) => ({ number: offset + 1, offset, last: offset > 0, data: Buffer.from(text) });

  it('hold a bounded number of handles, and can all finish', async () => {
    const { manager, at, call, seen, read } = await setUp({}, { connections: 2 });
    const uploads = await many(400, (name) => manager.startUpload(at(name), call()));
    await expect.poll(() => seen.handles).toBeLessThanOrEqual(256);
    const finish = async (upload) => {
      for (const each of [part(0, 'a'), part(1, 'b')]) await upload.put(each, call());
      return (await upload.commit(call())).size;
    };
    expect(await Promise.all(uploads.map(finish))).toEqual(Array(400).fill(2));
    expect(seen.handles).toBe(0);
    expect(String(await collect(await read('0')))).toBe('ab');
  });

  it('fail if a close that was made for room has failed', async () => {
    const onRequest = (packet, session) => {
      if (!isType(packet, 'close')) return;
      session.fail(packet);
      return null;
    };
    const { manager, at, call } = await setUp({ onRequest, mostConnections: 1 });
    const upload = await manager.startUpload(at('first'), call());
    await upload.put(part(0, 'a'), call());
    await many(130, (name) => manager.startUpload(at(name), call()));
    await expect(upload.commit(call())).rejects.toMatchObject({ code: 'UNKNOWN' });
  });
});
