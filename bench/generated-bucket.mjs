import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';

const PAGE = 1000;
const keyOf = (index) => `d${String(Math.floor(index / PAGE)).padStart(4, '0')}/f${String(index).padStart(7, '0')}`;

/** An S3 endpoint whose prefixes hold `counts[prefix]` equal objects, made up as they are listed. It counts deletions. */
export async function startGeneratedBucket(counts) {
  const bucket = { deleted: 0 };
  const list = (query) => {
    const prefix = query.get('prefix');
    const from = Number(query.get('continuation-token') ?? 0);
    const to = Math.min(counts[prefix] ?? 0, from + Number(query.get('max-keys') ?? PAGE));
    let xml = `<ListBucketResult><Name>bench</Name><IsTruncated>${to < counts[prefix]}</IsTruncated>`;
    if (to < counts[prefix]) xml += `<NextContinuationToken>${to}</NextContinuationToken>`;
    for (let index = from; index < to; index++) {
      const etag = `&quot;${index.toString(16).padStart(32, '0')}&quot;`;
      xml += `<Contents><Key>${prefix}${keyOf(index)}</Key><LastModified>2026-01-01T00:00:00.000Z</LastModified><ETag>${etag}</ETag><Size>7</Size></Contents>`;
    }
    return `${xml}</ListBucketResult>`;
  };
  const server = createServer(async (request, response) => {
    const { searchParams } = new URL(request.url, 'http://localhost');
    if (searchParams.has('list-type')) return response.end(list(searchParams));
    if (!searchParams.has('delete')) return response.writeHead(404).end();
    const keys = (await text(request)).match(/<Key>.*?<\/Key>/g);
    bucket.deleted += keys.length;
    response.end(`<DeleteResult>${keys.map((key) => `<Deleted>${key}</Deleted>`).join('')}</DeleteResult>`);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const env = {
    AWS_ENDPOINT_URL: `http://127.0.0.1:${server.address().port}`,
    AWS_REGION: 'us-east-1',
    AWS_ACCESS_KEY_ID: 'generated',
    AWS_SECRET_ACCESS_KEY: 'generated',
  };
  return Object.assign(bucket, { env, stop: () => server.close().closeAllConnections() });
}
