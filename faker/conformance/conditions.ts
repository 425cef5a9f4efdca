import assert from 'node:assert/strict';
import { check, ifAbsent, ifVersion, lacking } from './case.js';
import { inPieces, noise, rejects, versionOf, winnersOf } from './helpers.js';

const RIVALS = ['first', 'second', 'third', 'fourth'];

/** Lets `rival` write once most of `data` is on its way. */
async function* overtaken(data: Buffer, rival: () => Promise<unknown>) {
  yield* inPieces(data);
  await rival();
}

export const conditionCases = [
  check('writes only if absent', [ifAbsent], async (store) => {
    await store.fs.upload(store.at('a'), 'first', { ifAbsent: true });
    await rejects(store.fs.upload(store.at('a'), 'second', { ifAbsent: true }), 'ALREADY_EXISTS');
    await store.holds({ a: 'first' });
  }),

  check('copies only if absent', [ifAbsent], async (store) => {
    await store.put({ a: 'new', b: 'old' });
    await rejects(store.fs.copy(store.at('a'), store.at('b'), { ifAbsent: true }), 'ALREADY_EXISTS');
    await store.fs.copy(store.at('a'), store.at('c'), { ifAbsent: true });
    await store.holds({ a: 'new', b: 'old', c: 'new' });
  }),

  check('lets one of several writes find a file absent', [ifAbsent], async (store) => {
    const writes = RIVALS.map((content) => store.fs.upload(store.at('a'), content, { ifAbsent: true }));
    const winners = await winnersOf(writes, 'ALREADY_EXISTS', 'PRECONDITION_FAILED');
    assert.equal(winners.length, 1);
    await store.holds({ a: winners.map((index) => RIVALS[index]).join() });
  }),

  check('checks for absence at the end of a write in parts', [ifAbsent], async (store) => {
    const data = overtaken(noise(store.largeSize), () => store.put({ a: 'rival' }));
    const upload = store.fs.upload(store.at('a'), data, { ifAbsent: true, partSize: store.partSize });
    await rejects(upload, 'ALREADY_EXISTS', 'PRECONDITION_FAILED');
    await store.holds({ a: 'rival' });
  }),

  check('writes only over the given version', [ifVersion], async (store) => {
    const first = versionOf(await store.fs.upload(store.at('a'), 'first'));
    await store.fs.upload(store.at('a'), 'second', { ifVersion: first });
    await rejects(store.fs.upload(store.at('a'), 'third', { ifVersion: first }), 'PRECONDITION_FAILED');
    await rejects(store.fs.upload(store.at('missing'), 'new', { ifVersion: first }), 'PRECONDITION_FAILED');
    await store.holds({ a: 'second' });
  }),

  check('lets one of several writes replace a version', [ifVersion], async (store) => {
    const version = versionOf(await store.fs.upload(store.at('a'), 'old'));
    const writes = RIVALS.map((content) => store.fs.upload(store.at('a'), content, { ifVersion: version }));
    const winners = await winnersOf(writes, 'PRECONDITION_FAILED');
    assert.equal(winners.length, 1);
    await store.holds({ a: winners.map((index) => RIVALS[index]).join() });
  }),

  check('checks the version at the end of a write in parts', [ifVersion], async (store) => {
    const version = versionOf(await store.fs.upload(store.at('a'), 'old'));
    const data = overtaken(noise(store.largeSize), () => store.put({ a: 'rival' }));
    const upload = store.fs.upload(store.at('a'), data, { ifVersion: version, partSize: store.partSize });
    await rejects(upload, 'PRECONDITION_FAILED');
    await store.holds({ a: 'rival' });
  }),

  check('refuses ifAbsent where it cannot hold', [lacking(ifAbsent, 'ifAbsent')], async (store) => {
    await rejects(store.fs.upload(store.at('a'), 'new', { ifAbsent: true }), 'UNSUPPORTED');
    await store.holds({});
  }),

  check('refuses ifVersion where it cannot hold', [lacking(ifVersion, 'ifVersion')], async (store) => {
    await store.put({ a: 'old' });
    const { version = 'any' } = await store.fs.stat(store.at('a'));
    await rejects(store.fs.upload(store.at('a'), 'new', { ifVersion: version }), 'UNSUPPORTED');
    await store.holds({ a: 'old' });
  }),
];
