import { strict as assert } from 'node:assert';
import { hash } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { afs, bucketAt, program } from '../lab.mjs';

const KEYS = 200_000;
const PAGE = 1000;
const PAGE_MS = 120;
const DETAILS = `<LastModified>2020-01-01T00:00:00.000Z</LastModified><ETag>"${'0'.repeat(32)}"</ETag><Size>1</Size>`;

const LAYOUTS = {
  tree: { words: 'in 2,000 directories', keyOf: (index) => `d${Math.floor(index / 100)}/f${index}.dat` },
  hashes: { words: 'named by hashes', keyOf: (index) => hash('md5', String(index)) },
  numbers: { words: 'numbered, with no directories', keyOf: (index) => `image-${String(index).padStart(8, '0')}.jpg` },
};

function indexAfter(keys, bound) {
  let [low, high] = [0, keys.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (keys[middle] <= bound) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Either version of S3's listing, over sorted keys that need no escaping. Its tokens are places in `keys`. */
function pageOf(keys, query) {
  const prefix = query.get('prefix') ?? '';
  const after = query.get('start-after') ?? query.get('marker') ?? '';
  let index = Number(query.get('continuation-token') ?? indexAfter(keys, [after, prefix].sort()[1]));
  let [items, last] = ['', ''];
  for (let count = 0; count < Number(query.get('max-keys') ?? PAGE) && keys[index]?.startsWith(prefix); count++) {
    const slash = query.get('delimiter') ? keys[index].indexOf('/', prefix.length) : -1;
    const name = slash < 0 ? keys[index] : keys[index].slice(0, slash + 1);
    items +=
      slash < 0
        ? `<Contents><Key>${name}</Key>${DETAILS}</Contents>`
        : `<CommonPrefixes><Prefix>${name}</Prefix></CommonPrefixes>`;
    last = slash < 0 ? name : `${name}~`;
    index = slash < 0 ? index + 1 : indexAfter(keys, last);
  }
  const more = keys[index]?.startsWith(prefix) ?? false;
  const next = more ? `<NextContinuationToken>${index}</NextContinuationToken><NextMarker>${last}</NextMarker>` : '';
  return `<ListBucketResult><Name>bench</Name><IsTruncated>${more}</IsTruncated>${next}${items}</ListBucketResult>`;
}

const listing = (id, layout, argv, how) => ({
  id,
  work: `Listing 200,000 keys ${LAYOUTS[layout].words}, by ${how}, ${PAGE_MS} ms a page, against one cursor`,
  by: 'speed-up',
  plain: ((KEYS / PAGE) * PAGE_MS) / 1000,
  must: 4,
  aim: 10,
  async prepare(lab) {
    const keys = Array.from({ length: KEYS }, (_, index) => LAYOUTS[layout].keyOf(index)).sort();
    let requests = 0;
    const server = createServer((request, response) => {
      requests++;
      setTimeout(() => response.end(page), PAGE_MS);
      const page = pageOf(keys, new URL(request.url, 'http://host').searchParams);
    }).listen(0, '127.0.0.1');
    await once(server, 'listening');
    lab.atEndOfRow(() => server.close().closeAllConnections());
    const { env, rclone } = bucketAt(`http://127.0.0.1:${server.address().port}`, 'bench');
    const byDirectories = ['rclone', 'lsf', '-R', '--checkers=64', '--disable=ListR', rclone];
    return {
      afs: { argv, env },
      // With no directories, rclone has one cursor.
      peers: layout === 'tree' ? { rclone: byDirectories } : {},
      before: () => {
        requests = 0;
      },
      check: (_name, { output }) => assert.deepEqual(output.match(/^.*[^/\n]$/gm).sort(), keys),
      note: () => `${requests} requests for ${KEYS / PAGE} pages`,
    };
  },
});

export default [
  ...Object.keys(LAYOUTS).map((layout) =>
    listing(`list-${layout}`, layout, afs('ls', '--walk', 's3://bench/'), '`afs ls`'),
  ),
  listing('list-library', 'hashes', program('walk', 's3://bench/'), '`walk`'),
];
