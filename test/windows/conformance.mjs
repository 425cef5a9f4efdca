import { describe, it } from 'node:test';
import { pathToFileURL } from 'node:url';
import { createService } from 'afs-ts';
import { conformance } from 'afs-ts/conformance';
import { directoryWith, lacksLinks } from './support.mjs';

const WITH_LINKS = [
  'describes a link itself, and reads through it',
  'has a link that leads nowhere, but cannot read it',
  'does not walk through a link',
  'copies links as links, the same each time',
  'copies what a link points to when told to follow',
  'moves a link, not what it points to',
  'replaces a link, not what it points to',
  'deletes a link, not what it points to',
];
const skip = Object.fromEntries(lacksLinks ? WITH_LINKS.map((name) => [name, lacksLinks]) : []);

conformance({ describe, it, setup: () => ({ fs: createService(), url: `${pathToFileURL(directoryWith())}/`, skip }) });
