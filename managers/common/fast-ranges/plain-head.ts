import { parseContentRange, rangeHeader } from '../content-range.js';

const END_OF_HEAD = '\r\n\r\n';
const PARTIAL_CONTENT = /^HTTP\/1\.1 206 [ -~]*$/;
const FIELD = /^([\w-]+): ?([\t -~\x80-\xff]*)$/;
/** These change where a body ends, or what follows it. */
const FRAMING = ['transfer-encoding', 'upgrade'];

/** The head of a reply whose body is exactly the range that was asked for. */
export interface PlainHead {
  /** Where the body starts. */
  size: number;
  bodySize: number;
  /** The same head, announcing an empty body. */
  bodiless: Buffer;
}

/** Reads the first bytes of the reply to the header `range`. A head that is unusual or not yet whole gives `undefined`. */
export function parsePlainHead(bytes: Buffer, range: string): PlainHead | undefined {
  const end = bytes.indexOf(END_OF_HEAD);
  if (end < 0) return undefined;
  const [status = '', ...lines] = bytes.toString('latin1', 0, end).split('\r\n');
  const fields = lines.map((line) => FIELD.exec(line));
  const names = fields.map((field) => field?.[1]?.toLowerCase());
  if (!PARTIAL_CONTENT.test(status) || names.some((name) => !name || FRAMING.includes(name))) return undefined;
  const only = (name: string) =>
    names.indexOf(name) === names.lastIndexOf(name) ? fields[names.indexOf(name)]?.[2] : undefined;
  const part = parseContentRange(only('content-range'));
  if (!part || rangeHeader(part) !== range || only('content-length') !== String(part.end - part.start))
    return undefined;
  const bodiless = [status, ...lines.with(names.indexOf('content-length'), 'content-length: 0')].join('\r\n');
  return {
    size: end + END_OF_HEAD.length,
    bodySize: part.end - part.start,
    bodiless: Buffer.from(bodiless + END_OF_HEAD, 'latin1'),
  };
}
