// node serve-range.mjs s3://media/film.mp4
// curl -r 100-199 localhost:8080
// Serves one file of any store, whole or by range. Only the bytes that are asked for are fetched.
import { createServer } from 'node:http';
import { pipeline } from 'node:stream/promises';
import { createService, StorageError } from 'afs-ts';

const [url] = process.argv.slice(2);
const fs = createService();

/** `end` is exclusive. A header of any other form is ignored, as HTTP allows. */
function rangeOf(header, size) {
  const [, first, last] = /^bytes=(\d*)-(\d*)$/.exec(header ?? '') ?? [];
  if (first) return { start: Number(first), end: last ? Math.min(Number(last) + 1, size) : size };
  return last ? { start: Math.max(0, size - Number(last)), end: size } : undefined;
}

async function serve(request, response) {
  const object = await fs.stat(url);
  const range = rangeOf(request.headers.range, object.size);
  if (range && range.start >= range.end) {
    return response.writeHead(416, { 'content-range': `bytes */${object.size}` }).end();
  }
  const { start, end } = range ?? { start: 0, end: object.size };
  // `open` reads the version that `stat` saw, so the headers fit the bytes.
  const stream = await fs.open(object, { start, size: end - start });
  response.writeHead(range ? 206 : 200, {
    'accept-ranges': 'bytes',
    'content-length': end - start,
    'content-type': object.contentType ?? 'application/octet-stream',
    ...(range && { 'content-range': `bytes ${start}-${end - 1}/${object.size}` }),
  });
  await pipeline(stream, response);
}

const server = createServer((request, response) =>
  serve(request, response).catch((error) => {
    if (response.headersSent) return;
    response.writeHead(error instanceof StorageError && error.code === 'NOT_FOUND' ? 404 : 502).end();
  }),
);
server.listen(Number(process.env.PORT ?? 8080), '127.0.0.1', () => console.log('listening'));
