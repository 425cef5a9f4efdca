import type { _Object } from '@aws-sdk/client-s3';
import type { Hooked } from './transport.js';

const [OPEN, CLOSE] = ['<Contents>', '</Contents>'];
const QUOTE = /&quot;|&#34;/g;

/**
 * Has the objects of a listing read here, before the SDK gets the rest of the reply: its parser takes ten times as long.
 * The result has none if the reply is in any way unusual, and the SDK then reads it all.
 */
export function readContentsFirst(command: Hooked): { contents?: _Object[] } {
  const result: { contents?: _Object[] } = {};
  const middleware = (next: (args: unknown) => Promise<{ response: { body: unknown } }>) => async (args: unknown) => {
    const reply = await next(args);
    const { body } = reply.response;
    const split = Buffer.isBuffer(body) ? splitContents(body) : undefined;
    result.contents = split?.contents;
    if (split) reply.response.body = split.rest;
    return reply;
  };
  command.middlewareStack.add(middleware as never, { step: 'deserialize', priority: 'low' } as never);
  return result;
}

function splitContents(body: Buffer): { contents: _Object[]; rest: Buffer } | undefined {
  // One character a byte, so that a position in the text is one in the buffer.
  const text = body.toString('latin1');
  if (text.includes('<!')) return undefined;
  const contents: _Object[] = [];
  let rest = '';
  let end = 0;
  for (let start = text.indexOf(OPEN); start >= 0; start = text.indexOf(OPEN, end)) {
    rest += text.slice(end, start);
    end = text.indexOf(CLOSE, start) + CLOSE.length;
    // Cut from the buffer, as a slice of the text would keep the whole page alive.
    const field = (open: string) => {
      const from = text.indexOf(open, start) + open.length;
      return from > start + open.length && from < end ? body.toString('utf8', from, text.indexOf('<', from)) : '';
    };
    const [Key, ETag, size] = [field('<Key>'), field('<ETag>').replace(QUOTE, '"'), field('<Size>')];
    const LastModified = new Date(field('<LastModified>'));
    if (!Key || /[&\r]/.test(Key + ETag) || !/^\d+$/.test(size) || Number.isNaN(LastModified.getTime()))
      return undefined;
    contents.push({ Key, ETag, Size: Number(size), LastModified });
  }
  rest += text.slice(end);
  return rest.includes('<Contents') ? undefined : { contents, rest: Buffer.from(rest, 'latin1') };
}
