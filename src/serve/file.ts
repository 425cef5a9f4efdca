import { contentTypeOf } from '../core/content-type.js';
import type { ObjectStream, StorageObject } from '../core/object.js';
import { type ByteRange, rangeOf, unmetCondition, validatorsOf } from './conditions.js';

/** What buckets store for a file that was given no type. */
const NO_TYPE = /^(application|binary)\/octet-stream$/;

/** Answers a GET or HEAD of `object`. `open` must read that very version, so that the headers fit the bytes. */
export async function respondWithFile(
  request: Request,
  object: StorageObject,
  open: (range?: ByteRange) => Promise<ObjectStream>,
): Promise<Response> {
  const { size } = object;
  const validators = validatorsOf(object);
  const forCaches = {
    etag: validators.etag,
    // A client that held a time in the future would take every later version for the one that it has.
    'last-modified': object.modified && new Date(Math.min(object.modified.getTime(), Date.now())).toUTCString(),
    'cache-control': object.cacheControl,
    expires: object.expires?.toUTCString(),
  };
  const unmet = unmetCondition(request.headers, validators);
  if (unmet) return new Response(null, { status: unmet, headers: headersOf(unmet === 304 ? forCaches : {}) });

  const isGet = request.method === 'GET';
  const range = isGet && size !== undefined ? rangeOf(request.headers, size, validators) : undefined;
  if (range && range.start === range.end) {
    return new Response(null, { status: 416, headers: { 'content-range': `bytes */${size}` } });
  }
  const headers = headersOf({
    ...forCaches,
    'accept-ranges': size === undefined ? undefined : 'bytes',
    'content-length': (range ? range.end - range.start : size)?.toString(),
    'content-range': range && `bytes ${range.start}-${range.end - 1}/${size}`,
    'content-type': await typeOf(object),
    'content-encoding': object.contentEncoding,
    'content-disposition': object.contentDisposition,
    'content-language': object.contentLanguage,
    'x-content-type-options': 'nosniff',
  });
  const body = isGet && size !== 0 ? toWebStream(await open(range)) : null;
  return new Response(body, { status: range ? 206 : 200, headers });
}

async function typeOf({ contentType, name }: StorageObject): Promise<string> {
  if (contentType && !NO_TYPE.test(contentType)) return contentType;
  const type = (await contentTypeOf(name)) ?? 'application/octet-stream';
  return type.startsWith('text/') ? `${type}; charset=utf-8` : type;
}

/** A stored value that a header cannot hold is left out. */
function headersOf(values: Record<string, string | undefined>): [string, string][] {
  return Object.entries(values).filter((entry): entry is [string, string] =>
    /^[\t\x20-\x7e\x80-\xff]+$/.test(entry[1] ?? ''),
  );
}

/** `Readable.toWeb` of Node 20 counts chunks as bytes, and would read a whole file ahead of a slow client. */
function toWebStream(stream: ObjectStream): ReadableStream<Uint8Array> {
  // An error before the first pull is kept by the stream, and thrown by that pull.
  const chunks: AsyncIterator<Uint8Array> = stream.on('error', () => {})[Symbol.asyncIterator]();
  return new ReadableStream(
    {
      async pull(controller) {
        const { done, value } = await chunks.next();
        if (done) controller.close();
        else controller.enqueue(value);
      },
      cancel: () => void stream.destroy(),
    },
    { highWaterMark: 0 },
  );
}
