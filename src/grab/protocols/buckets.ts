import { decodeLeniently } from '../../core/location.js';
import { badSource, isLocal, schemeOf, webUrl } from '../address.js';
import type { Address, Located, Protocol } from '../types.js';

const S3_HOST =
  /^(?:(?<bucket>.+)\.)?s3(?:-fips|-accelerate|-external-1)?(?:\.dualstack)?(?:[.-](?<region>[a-z]{2,4}(?:-[a-z]+)+-\d+))?\.amazonaws\.com(?:\.cn)?$/;
const GCS_HOST = /^(?:(?<bucket>.+)\.)?storage\.googleapis\.com$|^storage\.cloud\.google\.com$/;
/** Paths of Google's JSON API, which name no bucket first. */
const GCS_API = /^\/(download\/)?storage\/v1\//;

export const s3: Protocol = {
  name: 's3',
  locate(address) {
    const { url, region, endpoint } = locateBucket(address, 's3', S3_HOST) ?? {};
    return withOptions(url, region ? { s3: { region } } : endpoint ? { s3: { endpoint } } : undefined);
  },
};

export const gcs: Protocol = {
  name: 'gcs',
  locate(address) {
    if (GCS_API.test(webUrl(address.text)?.pathname ?? '')) return undefined;
    const { url, endpoint } = locateBucket(address, 'gs', GCS_HOST) ?? {};
    return withOptions(url, endpoint ? { gs: { endpoint } } : undefined);
  },
};

function withOptions(url: string | undefined, options: Located['options']): Located | undefined {
  return url === undefined ? undefined : { url, ...(options && { options }) };
}

function locateBucket({ text, query, forced }: Address, scheme: string, hosts: RegExp) {
  const written = schemeOf(text);
  if (written === scheme) return { url: text + query };
  const web = webUrl(text);
  const known = web && hosts.exec(web.hostname);
  if (!known && !forced) return undefined;
  if (!known && !written && /^[^:/]+(\/|$)/.test(text) && !isLocal(text)) return { url: `${scheme}://${text}${query}` };
  // With a query it is signed, or asks for a version: only a plain download can honour that.
  if (!web || (query !== '' && !forced)) return undefined;
  if (query !== '' || web.username)
    throw badSource("a bucket's URL takes no query or user; use http:: for a signed one");

  const { bucket, region } = known?.groups ?? {};
  // URL would resolve the dots that a key may hold.
  const path = decodeLeniently(text.replace(/^(\w+:\/\/)?[^/]*\/?/, ''));
  const place = bucket ? `${bucket}/${path}` : path;
  if (!/^[^/]/.test(place)) throw badSource('it names no bucket');
  return {
    url: `${scheme}://${place.includes('/') ? place : `${place}/`}`,
    region,
    endpoint: known ? undefined : web.origin,
  };
}
