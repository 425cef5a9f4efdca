// Seeded models of whole transfers. See docs/contributing.md for a longer run.
import { describe, it } from 'vitest';
import { tempDir } from '../support/files.js';
import { installed } from '../support/servers.js';
import { sshPath } from '../support/ssh.js';
import { playLoss } from './loss-model.js';
import { playAgainstRsync, playMirrors } from './mirror-model.js';
import { hasServers, useRealStores } from './servers.js';
import { createWorld, seeds } from './world.js';

const FAKE = {
  file: () => '/data/',
  mem: () => 'mem://localhost/data/',
  s3: () => 's3://bucket/data/',
  gs: () => 'gs://bucket/data/',
  scp: () => 'scp://me@host/data/',
};
const withArchives = (places) => ({
  ...places,
  zip: () => `${places.file()}a.zip/zip://localhost/`,
  tar: () => `${places.s3()}a.tgz/tar://localhost/in/`,
});

describe('after any history, one sync with delete', () => {
  it.skipIf(!installed('rsync')).each(seeds(12))('gives what rsync gives: seed %i', (seed) =>
    playAgainstRsync(seed, createWorld({ real: true }), tempDir()),
  );

  it.each(seeds(60))('makes a mirror on every store of the faker: seed %i', (seed) =>
    playMirrors(seed, createWorld(), withArchives(FAKE)),
  );
});

describe('whatever fails, and whoever else writes', () => {
  it.each(seeds(400))('the faker loses nothing: seed %i', (seed) => playLoss(seed, createWorld(), withArchives(FAKE)));
});

describe('with Azure on a side', () => {
  const places = withArchives({ file: FAKE.file, s3: FAKE.s3, az: () => 'az://bucket/data/' });

  it.each(seeds(12))('one sync makes a mirror: seed %i', (seed) => playMirrors(seed, createWorld(), places));

  it.each(seeds(60))('nothing is lost: seed %i', (seed) => playLoss(seed, createWorld(), places));

  it('a blob that is written again within a second is copied again', () => playMirrors(119, createWorld(), places));
});

describe('what longer runs have found', () => {
  it('an object with no mode gets the mode that its source has gained', () =>
    playMirrors(467, createWorld(), withArchives(FAKE)));

  it('nothing is deleted beside an unreadable directory that hides the source', () =>
    playLoss(3120, createWorld(), withArchives(FAKE)));
});

describe.skipIf(!hasServers())('on real servers', () => {
  const stores = useRealStores();

  it.each(seeds(4))('one sync makes a mirror: seed %i', (seed) =>
    playMirrors(seed, stores.world, withArchives(stores.places)),
  );

  it.each(seeds(12))('nothing is lost: seed %i', (seed) => {
    const otherName = (url) => (url.startsWith('scp:') ? sshPath(url) : undefined);
    return playLoss(seed, stores.world, withArchives(stores.places), otherName);
  });
});
