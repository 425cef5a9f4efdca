// A tree goes through a random history. After each round, a sync must make a mirror, as its dry run said it would.
import { execFileSync } from 'node:child_process';
import { chmodSync, lstatSync, mkdirSync, renameSync } from 'node:fs';
import { expect } from 'vitest';
import { dice, snapshot } from './world.js';

const ROUNDS = 4;
/** Before 1970, before zip's 1980, ordinary, and in the future. */
const EPOCHS = [-9e10, 1e11, 1.6e12, 1.6e12, 1.6e12, 4e12];

/** Changes the tree at `root` in a few random ways. No two files ever have one time, and most have one size. */
async function change(roll, fs, root, clock) {
  const { attributes, symlinks } = await fs.capabilities(root);
  const when = () => new Date(roll.pick(EPOCHS) + 4000 * ++clock.ticks);
  const kept = (given) => (attributes.includes('mode') ? given : {});
  for (let count = 2 + roll.below(6); count > 0; count--) {
    const path = roll.path();
    const there = await snapshot(fs, root);
    const old = roll.pick(Object.keys(there));
    // Like any user, the history must open a read-only directory to change it.
    const isShut = ([each, { mode }]) =>
      each.endsWith('/') &&
      mode === 0o555 &&
      [path, old ?? ''].some((used) => used.startsWith(each) || each.startsWith(used));
    for (const [each] of Object.entries(there).filter(isShut)) await fs.create(root + each, { mode: 0o755 });
    const clear = async () => {
      for (const [each, { type }] of Object.entries(there)) {
        const isInTheWay = each === `${path}/` || (type !== 'directory' && `${path}/`.startsWith(`${each}/`));
        if (isInTheWay) await fs.delete(root + each, { recursive: true });
      }
    };
    const content = () => String(++clock.ticks).padStart(roll.chance(0.8) ? 6 : 40, '.');
    const write = (to) =>
      fs.upload(root + to, content(), kept({ modified: when(), mode: roll.pick([0o644, 0o600, 0o755, 0o444]) }));
    const directory = (to) =>
      fs.create(root + to, kept({ modified: when(), mode: roll.pick([0o755, 0o700, 0o555, 0o2775]) }));
    const { type, content: text, time } = there[old] ?? {};
    await roll.pick([
      () => clear().then(() => write(path)),
      () => clear().then(() => write(path)),
      () => clear().then(() => directory(`${path}/`)),
      () => symlinks && clear().then(() => fs.create(root + path, { linkTarget: roll.name() })),
      () => old && fs.delete(root + old, { recursive: true }),
      () => type === 'file' && write(old),
      () =>
        type === 'file' &&
        fs.upload(root + old, text, kept({ modified: new Date(time), mode: roll.pick([0o640, 0o700]) })),
      () => type === 'directory' && directory(old),
    ])();
  }
}

async function planOf(fs, from, to, dryRun) {
  const events = [];
  const onObject = ({ action, object }) => action !== 'skip' && events.push(`${action} ${object.type} ${object.path}`);
  return { result: await fs.sync(from, to, { delete: true, dryRun, onObject }), events: events.sort() };
}

async function differences(fs, from, to) {
  const paths = [];
  for await (const { path } of fs.diff(from, to)) paths.push(path);
  return paths;
}

/** One sync does what its dry run and the diff foretell, and a second has nothing to do. */
async function syncOnce(world, from, to) {
  const { fs } = world;
  const changes = [];
  const watched = async (work) => {
    world.hook = (name, at, next) => (/^(stat|read|list)$/.test(name) || changes.push(`${name} ${at}`)) && next();
    return work().finally(() => (world.hook = undefined));
  };
  const [foretold, differing] = await watched(async () => [
    await planOf(fs, from, to, true),
    await differences(fs, from, to),
  ]);
  expect(await planOf(fs, from, to, false), `${from} to ${to}`).toEqual(foretold);
  for (const event of foretold.events.filter((each) => /^(copy|delete file)/.test(each))) {
    expect(differing).toContain(event.split(' ')[2]);
  }
  const again = await watched(() => planOf(fs, from, to, false));
  // An empty prefix shows no listing that its marker is there.
  const isEmpty = Object.keys(await snapshot(fs, to)).length === 0;
  expect([again.events, await differences(fs, from, to), isEmpty ? [] : changes], `${from} to ${to}, again`).toEqual([
    [],
    [],
    [],
  ]);
}

export async function playMirrors(seed, world, places) {
  const roll = dice(seed);
  const fs = world.outside;
  const place = async (names, suffix) => {
    const name = roll.pick(names);
    const url = places[name]().replace('/data/', `/data/${suffix}/`);
    if (/zip|tar/.test(name)) return url;
    await fs.create(url);
    return roll.chance(0.2) ? world.mount(url, { shuffled: true }) : url;
  };
  const from = await place(Object.keys(places), 'from');
  const to = await place(Object.keys(places), 'to');
  const [source, dest] = [await fs.capabilities(from), await fs.capabilities(to)];
  const keepsAll = [source, dest].every(({ attributes }) => attributes.includes('mode'));
  const clock = { ticks: 0 };
  await fs.upload(`${from}always`, 'there');
  for (let round = 0; round < ROUNDS; round++) {
    await change(roll, fs, from, clock);
    await syncOnce(world, from, to);
    const [wanted, actual] = [await snapshot(fs, from), await snapshot(fs, to)];
    // What a skipped link stands for is neither copied nor deleted.
    const skipped = dest.symlinks ? [] : Object.keys(wanted).filter((path) => wanted[path].linkTarget);
    const shown = (tree) =>
      Object.entries(tree)
        .filter(([path]) => !skipped.some((link) => `${path}/`.startsWith(`${link}/`)))
        .map(([path, { content, linkTarget, mode }]) => [
          path,
          content,
          linkTarget,
          keepsAll && content && wanted[path]?.mode ? mode : 0,
        ]);
    expect(shown(actual), `${from} to ${to}, round ${round}`).toEqual(shown(wanted));
  }
}

export async function playAgainstRsync(seed, world, root) {
  const roll = dice(seed);
  const fs = world.outside;
  const [from, ours, theirs] = ['from', 'ours', 'theirs'].map((name) => `${root}/${name}/`);
  const clock = { ticks: 0 };
  mkdirSync(from);
  for (let round = 0; round < ROUNDS; round++) {
    await change(roll, fs, from, clock);
    if (roll.chance(0.3) && lstatSync(`${from}a`, { throwIfNoEntry: false }))
      renameSync(`${from}a`, `${from}moved${round}`);
    for (const [path, { type }] of Object.entries(await snapshot(fs, from))) {
      if (type === 'directory' && roll.chance(0.3)) chmodSync(from + path, 0o555);
    }
    await syncOnce(world, from, ours);
    execFileSync('rsync', ['-rlpt', '--delete', '--modify-window=-1', from, theirs]);
    const [actual, wanted] = [await snapshot(fs, ours), await snapshot(fs, theirs)];
    for (const [path, each] of Object.entries(actual))
      if (Math.abs(each.time - wanted[path]?.time) < 2) each.time = wanted[path].time;
    expect(actual, `round ${round}`).toEqual(wanted);
  }
  execFileSync('chmod', ['-R', 'u+w', root]);
}
