import { once } from 'node:events';
import { createServer } from 'node:net';
import { setTimeout as delay, setImmediate as turn } from 'node:timers/promises';
import fc from 'fast-check';
import { describe, expect, it, onTestFinished } from 'vitest';
import { Connections } from '../../managers/common/connections.js';
import { BLOCK_SIZE } from '../../managers/common/fast-ranges/block.js';
import { MOST_FILLING } from '../../managers/common/fast-ranges/lent-body.js';
import { contentOf, discard, headersOf } from '../../managers/common/reply.js';
import { noise, sha256 } from '../support/files.js';
import { installed } from '../support/servers.js';
import { certificate, cutAfter, READS, sendFile, serve, service } from './support.js';

const MIB = 2 ** 20;
const DATA = noise(12 * MIB);

function connect(options = {}) {
  const connections = new Connections({ proxy: false, ...options });
  onTestFinished(() => connections.close());
  return connections;
}

async function get(connections, url, size, { borrows = true, signal = new AbortController().signal } = {}) {
  const head = { method: 'GET', server: new URL(url), path: '/', headers: { range: `bytes=0-${size - 1}` } };
  const response = await connections.send(head, undefined, { signal, touch() {}, borrows });
  return { response, body: contentOf(response, signal) };
}

/** Reads as the engine does. */
async function drain(body, copies = []) {
  for await (const chunk of body) {
    copies.push(Buffer.from(chunk));
    body.giveBack?.(chunk);
  }
  return sha256(Buffer.concat(copies));
}

describe('against node:http', () => {
  const ODD_LINES = [
    'Transfer-Encoding: chunked',
    'Content-Length: 5',
    'Content-Length : 5',
    'Content-Range: bytes 0-4/9',
    'Connection: close',
    'Connection: upgrade\r\nUpgrade: h2c',
    'Set-Cookie: a=1\r\nSet-Cookie: b=2',
    ' folded',
    'X: \xe9\t ',
    'X: a\nContent-Length: 1',
    `X: ${'x'.repeat(17_000)}`,
  ];
  const sometimes = (arbitrary) => fc.oneof({ arbitrary: fc.constant([]), weight: 2 }, arbitrary);
  const byte = fc.oneof(fc.constantFrom(...'\r\n\t :0-/'), fc.nat(255).map(String.fromCharCode));
  const scenario = fc.record({
    size: fc.oneof(fc.integer({ min: 1, max: 300 }), fc.integer({ min: BLOCK_SIZE / 2, max: 3 * BLOCK_SIZE })),
    lines: sometimes(fc.subarray(ODD_LINES, { maxLength: 2 })),
    damage: sometimes(fc.array(fc.tuple(fc.nat(120), fc.nat(1), fc.oneof(fc.constant(''), byte)), { maxLength: 2 })),
    missing: sometimes(fc.tuple(fc.integer({ min: 1, max: 400_000 }))),
    splits: fc.array(fc.oneof(fc.nat(400), fc.nat(3 * BLOCK_SIZE)), { maxLength: 4 }),
  });

  function piecesOf({ size, lines, damage, missing: [missing = 0], splits }) {
    const fields = [`Content-Length: ${size}`, ...lines, `Content-Range: bytes 0-${size - 1}/9999999`, 'ETag: "a"'];
    let head = `HTTP/1.1 206 Partial Content\r\n${fields.join('\r\n')}\r\n\r\n`;
    for (const [at, removed, added] of damage) head = head.slice(0, at) + added + head.slice(at + removed);
    const reply = Buffer.concat([Buffer.from(head, 'latin1'), DATA.subarray(0, size - (missing % (size + 1)))]);
    return [0, ...splits.toSorted((a, b) => a - b)].map((start, index, all) => reply.subarray(start, all[index + 1]));
  }

  it('gives the same head, bytes and error for replies that are split and damaged', async () => {
    let pieces = [];
    const server = createServer({ noDelay: true }, (socket) => {
      socket.on('error', () => {});
      socket.once('data', async () => {
        for (const piece of pieces) await new Promise((resolve) => socket.write(piece, resolve)).then(() => delay(0));
        socket.end();
      });
    }).listen(0, '127.0.0.1');
    await once(server, 'listening');
    onTestFinished(() => void server.close());
    let lent = 0;
    const outcome = async (size, borrows) => {
      const [connections, copies, seen] = [connect(), [], {}];
      try {
        const { response, body } = await get(connections, `http://127.0.0.1:${server.address().port}`, size, {
          borrows,
        });
        if (body.giveBack) lent++;
        Object.assign(seen, { status: response.statusCode, headers: headersOf(response) });
        await drain(body, copies);
      } catch (error) {
        seen.error = error.code;
      }
      connections.close();
      return { ...seen, bytes: sha256(Buffer.concat(copies)) };
    };
    const property = fc.asyncProperty(scenario, async (reply) => {
      pieces = piecesOf(reply);
      expect(await outcome(reply.size, true)).toEqual(await outcome(reply.size, false));
    });
    await fc.assert(property, { seed: 206, numRuns: 250 });
    expect(lent).toBeGreaterThan(50);
    expect(lent).toBeLessThan(200);
  });
});

describe.each(['http', ...(installed('openssl') ? ['https'] : [])])('a lent body over %s', (scheme) => {
  const tls = scheme === 'https' ? certificate() : undefined;
  const trust = { ca: tls?.cert };
  const serveFile = (quirks = (_response, _index) => ({}), data = DATA) =>
    serve((request, response, index) => sendFile(request, response, data, quirks(response, index)), tls);

  it('leaves its connection for the next request, of either kind', async () => {
    const [{ url, sockets }, connections] = [await serveFile(), connect(trust)];
    for (const [index, size] of [3 * MIB, MIB, 10, 10, BLOCK_SIZE, 1].entries()) {
      const { body } = await get(connections, url, size, { borrows: index % 2 === 0 });
      expect(await drain(body)).toBe(sha256(DATA.subarray(0, size)));
    }
    expect(sockets.size).toBe(1);
  });

  it('uses again the blocks that are given back, and no others', async () => {
    const [{ url }, connections] = [await serveFile(), connect(trust)];
    const { body } = await get(connections, url, DATA.length);
    const [kept, blocks] = [[], new Set()];
    let position = 0;
    for await (const chunk of body) {
      if (chunk.buffer.byteLength === BLOCK_SIZE) blocks.add(chunk.buffer);
      if (position < MIB) kept.push(chunk);
      else for (const _twice of [1, 2]) body.giveBack(chunk);
      position += chunk.length;
    }
    const start = Buffer.concat(kept);
    expect(sha256(start)).toBe(sha256(DATA.subarray(0, start.length)));
    expect(blocks.size).toBeGreaterThan(2);
    expect(blocks.size).toBeLessThan(8);
  });

  it('stops its socket after one block while nobody reads', async () => {
    const [{ url }, connections] = [await serveFile(), connect(trust)];
    const { response, body } = await get(connections, url, DATA.length);
    const [chunks, copies] = [body[Symbol.asyncIterator](), []];
    for (const count of [0, 10]) {
      while (copies.length < count) copies.push((await chunks.next()).value);
      await delay(50);
      expect(response.socket.bytesRead - Buffer.concat(copies).length).toBeLessThan(1.5 * BLOCK_SIZE);
    }
    expect(await drain(body, copies)).toBe(sha256(DATA));
  });

  it('gives blocks to only so many sockets, and frees those of sockets that are lost', async () => {
    const replies = [];
    const { url } = await serveFile((response) => ({
      send: (body) => replies.push(response) && response.write(body.subarray(0, 10)),
    }));
    for (const lose of [
      (connections) => connections.close(),
      (_, chunks) => chunks.map((each) => each.return()),
      () => {},
    ]) {
      const [connections, readers, kinds] = [connect(trust), [], []];
      while (kinds.length < MOST_FILLING + 2) {
        const chunks = (await get(connections, url, MIB)).body[Symbol.asyncIterator]();
        const next = () => chunks.next().then(({ value }) => value);
        await next();
        let last: Buffer | undefined;
        for (const _ of [1, 2]) [last] = await Promise.all([next(), replies.at(-1).write('x')]);
        kinds.push(last?.buffer.byteLength === BLOCK_SIZE);
        readers.push(chunks);
      }
      expect(kinds.filter(Boolean)).toHaveLength(MOST_FILLING);
      lose(connections, readers);
      await delay(20);
    }
  });

  it.each([
    ['an abort', ({ controller }) => controller.abort()],
    ['a discard', ({ response }) => discard(response)],
    ['a read of the reply itself', ({ response }) => response.resume()],
  ])('loses its connection after %s', async (_name, stop) => {
    const [{ url, sockets }, connections, controller] = [await serveFile(), connect(trust), new AbortController()];
    const { response, body } = await get(connections, url, DATA.length, { signal: controller.signal });
    stop({ controller, response });
    await turn();
    await expect(drain(body)).rejects.toMatchObject({ code: controller.signal.aborted ? 'ABORTED' : 'UNAVAILABLE' });
    expect(await drain((await get(connections, url, 10)).body)).toBe(sha256(DATA.subarray(0, 10)));
    expect(sockets.size).toBe(2);
  });

  it('ends at its length, and drops a connection that sends more', async () => {
    const [{ url, sockets }, connections] = [
      await serveFile((response) => ({ send: (body) => response.end(Buffer.concat([body, DATA.subarray(0, 9)])) })),
      connect(trust),
    ];
    for (const size of [100, 200])
      expect(await drain((await get(connections, url, size)).body)).toBe(sha256(DATA.subarray(0, size)));
    expect(sockets.size).toBe(2);
  });

  it.each(Object.entries(READS))('outlasts cuts and silence in %s', async (_name, read) => {
    const silence = (response) => (body) => response.write(body.subarray(0, 400_000));
    const { url } = await serveFile((response, index) => ({
      send: index === 2 ? silence(response) : cutAfter(response, 700_001),
    }));
    expect(sha256(await read(service({ http: trust, timeout: 300 }), url, { chunks: 4 }))).toBe(sha256(DATA));
  });

  it('never changes what a stream or a registered manager was given', async () => {
    const [{ url }, fs] = [await serveFile(), service({ http: trust, chunks: 2 })];
    const streamed = await (await fs.openURL(url)).toArray();
    const written = [];
    const missing = async () => fs.stat('mem://localhost/missing');
    const file = {
      present: [],
      writeAt: async (offset, chunks) => void written.push({ offset, chunks }),
      commit: async () => ({ type: 'file', size: DATA.length }),
    };
    const capabilities = { directories: 'none', local: true };
    fs.register('kept', () => ({
      capabilities,
      stat: missing,
      read: missing,
      write: missing,
      stage: async () => file,
    }));
    await fs.copy(url, 'kept://host/file');
    const staged = written.sort((a, b) => a.offset - b.offset).flatMap(({ chunks }) => chunks);
    expect([streamed, staged].map((chunks) => sha256(Buffer.concat(chunks)))).toEqual([sha256(DATA), sha256(DATA)]);
  });
});
