// S3's XML, errors and signatures.
import { createHmac, hash } from 'node:crypto';

const ENTITIES = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" };

export class Refusal extends Error {
  constructor(status, code, message = `The request is refused with ${code}.`) {
    super(message);
    this.reply = { status, body: xml({ Error: { Code: code, Message: message } }) };
  }
}

export function refuseIf(condition, ...refusal) {
  if (condition) throw new Refusal(...refusal);
}

/** An array repeats its element, and `undefined` leaves it out. */
export function xml(value) {
  if (typeof value !== 'object') return String(value).replace(/[&<>\r]/g, (mark) => `&#${mark.charCodeAt(0)};`);
  return Object.entries(value)
    .flatMap(([name, values]) => [values ?? []].flat().map((each) => `<${name}>${xml(each)}</${name}>`))
    .join('');
}

/** The text of the given children of each element `name`. */
export function elements(body, name, ...children) {
  const decode = (text) =>
    text?.replace(/&(#?)(\w+);/g, (_, isCode, code) =>
      isCode ? String.fromCodePoint(Number(`0${code}`)) : ENTITIES[code],
    );
  const inside = (text, tag) => [...text.matchAll(new RegExp(`<${tag}>(.*?)</${tag}>`, 'gs'))].map((match) => match[1]);
  return inside(String(body), name).map((element) => children.map((child) => decode(inside(element, child)[0])));
}

export const uriEncode = (text) =>
  encodeURIComponent(text).replace(/[!'()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`);

/** Checks a version 4 signature, and gives the access key that made it. */
export function signerOf({ method, path, query, headers }, secret, now) {
  const fields = /Credential=([^/]+)\/(\S+), ?SignedHeaders=(\S+), ?Signature=(\w+)/.exec(headers.authorization);
  refuseIf(!fields, 403, 'AccessDenied');
  const [, accessKeyId, scope, names, signature] = fields;
  const time = headers['x-amz-date'];
  const sent = Date.parse(time.replace(/(....)(..)(..T..)(..)/, '$1-$2-$3:$4:'));
  refuseIf(Math.abs(sent - now) > 15 * 60_000, 403, 'RequestTimeTooSkewed');
  const signed = names.split(';');
  refuseIf(
    Object.keys(headers).some((name) => name.startsWith('x-amz-') && !signed.includes(name)),
    403,
    'AccessDenied',
  );
  const canonical = [
    method,
    path,
    [...query.keys()]
      .sort()
      .map((name) => `${name}=${uriEncode(query.get(name))}`)
      .join('&'),
    signed.map((name) => `${name}:${headers[name].replace(/ +/g, ' ')}\n`).join(''),
    names,
    headers['x-amz-content-sha256'],
  ].join('\n');
  const statement = ['AWS4-HMAC-SHA256', time, scope, hash('sha256', Buffer.from(canonical, 'latin1'))].join('\n');
  const hmac = (key, text) => createHmac('sha256', key).update(text).digest();
  const expected = [...scope.split('/'), statement].reduce(hmac, `AWS4${secret}`).toString('hex');
  refuseIf(signature !== expected, 403, 'SignatureDoesNotMatch');
  return accessKeyId;
}
