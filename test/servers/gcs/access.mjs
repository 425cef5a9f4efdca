// Bearer tokens, V4 signatures, customer keys and requester pays.
import { createHash, verify } from 'node:crypto';
import { refuseIf } from './protocol.mjs';

const WEEK = 7 * 24 * 3600;

/** With `token` or `publicKey` set, a request needs that token, or a JWT that the key's owner signed. */
export function checkBearer({ token, publicKey }, { authorization }) {
  if (!token && !publicKey) return;
  refuseIf(!authorization, 401, 'required', 'Anonymous caller does not have access.');
  const given = /^Bearer (\S+)$/.exec(authorization)?.[1];
  const valid = given && (given === token || (publicKey && isSignedJwt(given, publicKey)));
  refuseIf(!valid, 401, 'authError', 'Invalid Credentials');
}

function isSignedJwt(jwt, publicKey) {
  const [header, payload, signature = ''] = jwt.split('.');
  if (!verify('sha256', Buffer.from(`${header}.${payload}`), publicKey, Buffer.from(signature, 'base64url')))
    return false;
  const { exp, scope = '' } = JSON.parse(Buffer.from(payload, 'base64url'));
  return exp * 1000 > Date.now() && /devstorage|cloud-platform/.test(scope);
}

const escaped = (text) =>
  encodeURIComponent(text).replace(/[!'()*]/g, (char) => `%${char.charCodeAt(0).toString(16).toUpperCase()}`);

export function checkSignature({ publicKey, now = Date.now }, { method, path, query, headers }) {
  const { 'X-Goog-Signature': signature, ...signed } = query;
  const { 'X-Goog-Date': date = '', 'X-Goog-Expires': expires, 'X-Goog-SignedHeaders': names = '' } = signed;
  refuseIf(!/^\d+$/.test(expires) || expires > WEEK, 400, 'MalformedSecurityHeader', 'Invalid expiry.');
  const start = Date.parse(date.replace(/^(....)(..)(..)T(..)(..)/, '$1-$2-$3T$4:$5:'));
  refuseIf(!(now() <= start + expires * 1000), 400, 'ExpiredToken', 'The signature has expired.');
  const matches = (host) => {
    const canonical = [
      method,
      decodeURIComponent(path).split('/').map(escaped).join('/'),
      Object.keys(signed)
        .sort()
        .map((key) => `${escaped(key)}=${escaped(signed[key])}`)
        .join('&'),
      names
        .split(';')
        .map((name) => `${name}:${name === 'host' ? host : headers[name]}\n`)
        .join(''),
      names,
      'UNSIGNED-PAYLOAD',
    ].join('\n');
    const scope = signed['X-Goog-Credential']?.replace(/^[^/]*\//, '');
    const text = ['GOOG4-RSA-SHA256', date, scope, createHash('sha256').update(canonical).digest('hex')].join('\n');
    return verify('sha256', Buffer.from(text), publicKey, Buffer.from(signature, 'hex'));
  };
  // Google's own host has no port, and its libraries differ on whether one is signed.
  const valid = publicKey && [headers.host, headers.host.replace(/:\d+$/, '')].some(matches);
  refuseIf(!valid, 403, 'SignatureDoesNotMatch', 'The signature does not match.');
}

/** The SHA-256 of the customer key in the headers, if there is one. */
export function customerKey(headers, prefix = 'x-goog-encryption') {
  const [algorithm, key, digest] = ['algorithm', 'key', 'key-sha256'].map((name) => headers[`${prefix}-${name}`]);
  if (!algorithm && !key && !digest) return undefined;
  refuseIf(algorithm !== 'AES256', 400, 'customerEncryptionAlgorithmIsInvalid');
  const bytes = Buffer.from(key ?? '', 'base64');
  refuseIf(bytes.length !== 32, 400, 'customerEncryptionKeyFormatIsInvalid');
  refuseIf(createHash('sha256').update(bytes).digest('base64') !== digest, 400, 'customerEncryptionKeySha256IsInvalid');
  return digest;
}

export function checkKey(object, key) {
  refuseIf(object.key && !key, 400, 'resourceIsEncryptedWithCustomerEncryptionKey');
  refuseIf(!object.key && key, 400, 'resourceNotEncryptedWithCustomerEncryptionKey');
  refuseIf(object.key !== key, 400, 'customerEncryptionKeyIsIncorrect');
}

export function checkPayer(bucket, { query, headers }) {
  const unpaid = bucket.settings.billing?.requesterPays && !query.userProject && !headers['x-goog-user-project'];
  refuseIf(unpaid, 400, 'required', 'Bucket is a requester pays bucket but no user project provided.');
}
