import { here } from './project.mjs';

const COPY = '?copy';

/**
 * `afs-ts` would load a file for each store's definition, since each is also an entry. So it gets copies of its own,
 * which join its one chunk. A definition holds no state, and what it imports lazily is not copied.
 */
export const ownStores = {
  name: 'own-stores',
  async resolveId(source, importer, { kind }) {
    if (kind !== 'import-statement' || !(importer === here('index.ts') || importer?.endsWith(COPY))) return null;
    const resolved = await this.resolve(source, importer);
    return resolved?.id.startsWith(here('managers')) ? resolved.id + COPY : resolved;
  },
  load: {
    filter: { id: /\?copy$/ },
    async handler(id) {
      return { code: await this.fs.readFile(id.slice(0, -COPY.length), { encoding: 'utf8' }), moduleType: 'ts' };
    },
  },
};
