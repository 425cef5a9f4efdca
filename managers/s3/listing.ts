import { ListObjectsV2Command, type ListObjectsV2Output } from '@aws-sdk/client-s3';
import { StorageError } from '../../src/core/errors.js';
import { decodeLeniently, type Location } from '../../src/core/location.js';
import type { Call, Entry, ListCall, Listed, Page } from '../../src/core/manager.js';
import { compareKeys } from '../../src/core/order.js';
import { versionOf } from '../common/content-headers.js';
import { isMarker } from '../common/marker.js';
import { checkListed } from '../common/refusals.js';
import type { Api } from './api.js';
import { readContentsFirst } from './contents.js';
import { garbled } from './errors.js';
import { bucketOf } from './names.js';
import { likelyMd5Of, timeOf } from './objects.js';

const PAGE_SIZE = 1000;
const LAST_CHARACTER = '\u{10ffff}';

/** Where a listing stands: the store's token if it gave one, and the last path, to tell that it moves on. */
interface Cursor {
  token?: string;
  last?: string;
}

export async function listPage(api: Api, at: Location, call: ListCall): Promise<Page> {
  const { prefix } = at;
  const from: Cursor = call.cursor ? JSON.parse(call.cursor) : { last: call.after };
  // After a shared prefix, all the keys under it are to be passed over too.
  const after = !call.deep && from.last?.endsWith('/') ? from.last + LAST_CHARACTER : from.last;
  const MaxKeys = Math.min(call.limit || PAGE_SIZE, PAGE_SIZE);
  const command = new ListObjectsV2Command({
    Bucket: bucketOf(at),
    Prefix: prefix,
    Delimiter: call.deep ? undefined : '/',
    EncodingType: 'url',
    MaxKeys,
    ContinuationToken: from.token,
    StartAfter: from.token || after === undefined ? undefined : prefix + after || undefined,
  });
  const readFirst = readContentsFirst(command);
  const output = await api.send(command, call);
  output.Contents = readFirst.contents ?? output.Contents;
  if (output.IsTruncated === undefined && output.Name === undefined) throw garbled();
  const entries = entriesOf(output, prefix);
  const newest = entries.at(-1)?.path;
  const token = output.NextContinuationToken || undefined;
  // A full page that does not say that it is the last may not be.
  const more = output.IsTruncated ?? (token !== undefined || entries.length === MaxKeys);
  const repeats = call.cursor !== undefined && newest !== undefined && newest === from.last;
  const stalls = token ? token === from.token : newest === undefined;
  if (more && (repeats || stalls)) {
    throw new StorageError('UNAVAILABLE', 'the listing is incomplete, and the store gives no way to its next page');
  }
  return { entries, cursor: more ? JSON.stringify({ token, last: newest ?? from.last }) : undefined };
}

/** What a listing tells of exactly this key. */
export async function findListed(api: Api, at: Location, call: Call): Promise<Entry | undefined> {
  const command = new ListObjectsV2Command({ Bucket: bucketOf(at), Prefix: at.path, EncodingType: 'url', MaxKeys: 1 });
  return entriesOf(await api.send(command, call), at.path).find(({ path }) => path === '');
}

function entriesOf({ Contents = [], CommonPrefixes = [], EncodingType }: ListObjectsV2Output, prefix: string) {
  const pathOf = (listed = '') => {
    const key = EncodingType === 'url' ? decodeLeniently(listed.replaceAll('+', ' ')) : listed;
    checkListed(key, prefix);
    return key.slice(prefix.length);
  };
  const entries = Contents.map(({ Key, Size, ETag, LastModified }): Listed => {
    const path = pathOf(Key);
    const modified = timeOf(LastModified);
    const file: Listed = {
      path,
      type: 'file',
      size: Size,
      modified,
      version: versionOf(ETag),
      likelyMd5: likelyMd5Of(ETag),
    };
    return isMarker(prefix + path, file) ? { path, type: 'directory', modified } : file;
  });
  if (CommonPrefixes.length === 0) return entries;
  const prefixes = CommonPrefixes.map(({ Prefix }): Listed => ({ path: pathOf(Prefix), type: 'directory' }));
  return [...entries, ...prefixes].sort((a, b) => compareKeys(a.path, b.path));
}
