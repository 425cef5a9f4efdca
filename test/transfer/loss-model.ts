// A transfer meets faults and outside writes at random requests. What existed before must exist afterwards, unless the
// user asked for exactly that to go. Every content is unique, so that each can be traced.
import { expect } from 'vitest';
import { parseUrl, StorageError } from '../../index.js';
import { dice, snapshot } from './world.js';

const clashes = (a, b) => `${a}/`.startsWith(`${b}/`) || `${b}/`.startsWith(`${a}/`);

async function contents(fs, url) {
  const files = Object.entries(await snapshot(fs, url)).filter(([, { type }]) => type === 'file');
  return new Map(files.map(([path, { content }]) => [path, content]));
}

export async function playLoss(seed, world, places, otherName = () => undefined) {
  const roll = dice(seed);
  const { fs, outside } = world;
  let serial = 0;
  const fresh = (size = roll.pick([8, 8, 40])) => String(++serial).padStart(size, '.');
  const plain = Object.keys(places).filter((name) => !/zip|tar/.test(name));
  const place = (names, suffix) => places[roll.pick(names)]().replace('/data/', `/data/${suffix}/`);
  const fill = async (root) => {
    const paths = [...(await contents(outside, root)).keys()];
    for (let count = 1 + roll.below(6); count > 0; count--) {
      const path = roll.path();
      if (paths.some((other) => clashes(path, other))) continue;
      paths.push(path);
      await outside.upload(root + path, fresh());
    }
  };

  const overlaps = roll.chance(0.3);
  const outer = place(overlaps ? plain : Object.keys(places), 'one');
  const inner = overlaps ? outer + roll.pick(['', 'a/', 'b/a/']) : place(Object.keys(places), 'other');
  for (const root of [inner, outer]) await fill(root);
  const [from, to] = roll.chance(0.5) ? [outer, inner] : [inner, outer];
  const names = [from, to];
  if (overlaps) {
    const side = roll.below(2);
    const below = names[side].slice(outer.length);
    const hides = roll.chance(0.5);
    names[side] =
      otherName(names[side]) ?? (hides ? await world.mount(names[side]) : (await world.mount(outer)) + below);
  }
  const method = roll.pick(['move', 'move', 'sync', 'sync', ...(overlaps ? [] : ['copy'])]);
  const backup = !overlaps && roll.chance(0.3) ? place(plain, 'backup') : undefined;
  const match = roll.chance(0.2) ? ({ name }) => name !== 'a.txt' : undefined;
  const options = { backup, match, continueOnError: roll.chance(0.5), concurrency: roll.pick([1, 4]), retries: 2 };
  if (method === 'sync') options.delete = true;

  const [source, dest] = [await contents(outside, from), await contents(outside, to)];
  const hadFirst = new Set(source.keys());
  const versions = new Map([...source].map(([path, content]) => [path, [content]]));
  const { conditionalDelete, directories, timePrecision } = await outside.capabilities(from);
  const mayBeWritten = !overlaps && !parseUrl(from).container && source.size > 0;
  const writeOutside = async (path = roll.pick([...source.keys()])) => {
    // Over SSH, an edit of the same size shows only until the copy has been checked.
    const content = fresh(timePrecision === 1 || directories === 'prefixes' ? source.get(path).length : 50 + serial);
    await outside.upload(from + path, content);
    source.set(path, content);
    versions.get(path).push(content);
  };

  const rate = roll.pick([0, 0.03, 0.15]);
  let turn = Promise.resolve();
  const bend = async (name, at, next) => {
    if (!roll.chance(rate)) return next();
    const effect = roll.pick(['deny', 'break', 'lose reply', 'write', 'write']);
    if (effect === 'deny' && !at.name.startsWith('.afs-'))
      throw new StorageError('PERMISSION_DENIED', 'denied by the model');
    if (effect === 'lose reply' && name !== 'read') await next();
    if (effect === 'write' && mayBeWritten) {
      await writeOutside([...source.keys()].find((path) => parseUrl(from + path).href === at.href));
      // Where a delete has no condition, nothing can guard the moment between the last look and the request.
      if (name !== 'delete' || conditionalDelete) return next();
    }
    throw new StorageError('UNAVAILABLE', 'broken by the model');
  };
  // One request at a time, so that an outside write falls between two.
  world.hook = (...request) => {
    const result = turn.then(() => bend(...request));
    turn = result.catch(() => {});
    return result;
  };
  const error = await fs[method](...names, options).then(
    () => undefined,
    (thrown) => thrown,
  );
  await turn;
  world.hook = undefined;

  const what = `${method} ${names.join(' to ')} ${JSON.stringify(options)}: ${error?.message}`;
  if (error) expect(error.code, what).not.toBe('UNKNOWN');
  const [sourceNow, destNow] = [await contents(outside, from), await contents(outside, to)];
  const saved = backup ? await contents(outside, backup) : new Map();
  if (overlaps) {
    const all = new Set([...sourceNow.values(), ...destNow.values()]);
    // From a directory into one above it, the user has asked to replace the files that lie outside the source.
    const isReplaced = (path) => source.has(path) && to === outer && !(to + path).startsWith(from);
    const lost = [...source, ...[...dest].filter(([path]) => !isReplaced(path))].filter(
      ([, content]) => !all.has(content),
    );
    return expect(lost, what).toEqual([]);
  }
  for (const [path, content] of source) {
    expect(
      [sourceNow.get(path), method === 'move' && destNow.get(path)],
      `${path} of the source, after ${what}`,
    ).toContain(content);
  }
  for (const [path, content] of dest) {
    if (destNow.get(path) === content || saved.get(path) === content) continue;
    const isChosen = !match || !path.endsWith('a.txt');
    const isReplaced = versions.get(path)?.includes(destNow.get(path));
    const isExtra = options.delete && !hadFirst.has(path);
    expect(isChosen && !backup && Boolean(isReplaced || isExtra), `${path} of the destination, after ${what}`).toBe(
      true,
    );
  }
  if (rate === 0 && error) expect((error.failures?.[0] ?? error).code, what).toBe('ALREADY_EXISTS');
  if (rate === 0 && !error && !match && method === 'move') expect([...sourceNow], what).toEqual([]);
}
