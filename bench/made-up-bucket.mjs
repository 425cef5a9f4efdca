import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { bucketAt } from './lab.mjs';

export const PAGE = 1000;
const DETAILS = `<LastModified>2020-01-01T00:00:00.000Z</LastModified><ETag>"${'0'.repeat(32)}"</ETag><Size>1</Size>`;

function indexAfter(keys, bound) {
  let [low, high] = [0, keys.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (keys[middle] <= bound) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Either version of S3's listing. Its tokens are places in `keys`. */
function pageOf(keys, query) {
  const prefix = query.get('prefix') ?? '';
  const after = query.get('start-after') ?? query.get('marker') ?? '';
  const [most, delimiter] = [Number(query.get('max-keys') ?? PAGE), query.get('delimiter')];
  let index = Number(query.get('continuation-token') ?? indexAfter(keys, [after, prefix].sort()[1]));
  let [items, last] = ['', ''];
  for (let count = 0; count < most && keys[index]?.startsWith(prefix); count++) {
    const slash = delimiter ? keys[index].indexOf('/', prefix.length) : -1;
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

/**
 * An S3 endpoint for the row, whose bucket `bench` lists equal objects under `keys`, which are sorted and need no escaping.
 * A page takes `pageTime` milliseconds. It counts requests and deletions, and deletes nothing.
 */
export async function startMadeUpBucket(lab, keys, pageTime = 0) {
  const counts = { requests: 0, deleted: 0 };
  const server = createServer(async (request, response) => {
    const { pathname, searchParams } = new URL(request.url, 'http://host');
    counts.requests++;
    if (searchParams.has('delete')) {
      const named = (await text(request)).match(/<Key>.*?<\/Key>/g);
      counts.deleted += named.length;
      return response.end(`<DeleteResult>${named.map((key) => `<Deleted>${key}</Deleted>`).join('')}</DeleteResult>`);
    }
    if (!/^\/bench\/?$/.test(pathname)) return response.writeHead(404).end();
    setTimeout(() => response.end(page), pageTime);
    const page = pageOf(keys, searchParams);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  lab.atEndOfRow(() => server.close().closeAllConnections());
  return Object.assign(counts, bucketAt(`http://127.0.0.1:${server.address().port}`, 'bench'));
}
