import { brotliCompressSync } from 'node:zlib';
import { types } from 'mime-types';
import { here, notices } from './project.mjs';

const ID = '\0media-types';

/** mime-types would add 150 KB to a user's bundle. All that we use is its table of extensions, which packs into 11. */
export const packedMediaTypes = {
  name: 'packed-media-types',
  resolveId: (id) => (id === 'mime-types' ? ID : null),
  load: { filter: { id: /^\0media-types$/ }, handler: packedModule },
  banner: ({ moduleIds }) =>
    moduleIds.includes(ID) ? notices([here('node_modules/mime-db'), here('node_modules/mime-types')]) : '',
};

function packedModule() {
  const rows = Object.entries(types).map(([extension, type]) => `${type} ${extension}`);
  const packed = brotliCompressSync(rows.sort().join('\n')).toString('base64');
  return `import { brotliDecompressSync } from 'node:zlib';
    export const types = Object.create(null);
    for (const row of String(brotliDecompressSync(Buffer.from('${packed}', 'base64'))).split('\\n')) {
      const [type, extension] = row.split(' ');
      types[extension] = type;
    }`;
}
