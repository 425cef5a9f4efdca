import { GetObjectTaggingCommand, PutObjectTaggingCommand } from '@aws-sdk/client-s3';
import { hasCode, StorageError } from '../../src/core/errors.js';
import type { Attributes } from '../../src/core/object.js';
import type { Watch } from '../common/exchange.js';
import type { Api } from './api.js';
import { hasS3Code } from './errors.js';
import { uriEncode, verified } from './transport.js';

type Tags = Attributes['tags'];
type Name = { Bucket: string; Key: string };

/** As the header of a write has them. */
export function encodeTags(tags: Tags = {}): string | undefined {
  return (
    Object.entries(tags)
      .map((pair) => pair.map(uriEncode).join('='))
      .join('&') || undefined
  );
}

/** A caller who may read an object but not its tags sees none. */
export async function getTags(api: Api, name: Name, watch: Watch): Promise<Tags> {
  try {
    const { TagSet = [] } = await api.send(new GetObjectTaggingCommand(name), watch);
    return TagSet.length > 0 ? Object.fromEntries(TagSet.map(({ Key, Value = '' }) => [Key, Value])) : undefined;
  } catch (error) {
    if (hasCode(error, 'PERMISSION_DENIED', 'UNSUPPORTED')) return undefined;
    throw error;
  }
}

export async function putTags(api: Api, name: Name, tags: Tags, watch: Watch): Promise<void> {
  const TagSet = Object.entries(tags ?? {}).map(([Key, Value]) => ({ Key, Value }));
  await tagging(tags, api.send(verified(new PutObjectTaggingCommand({ ...name, Tagging: { TagSet } })), watch));
}

/** Ceph ignores the tags of a copy and of an upload in parts, so away from AWS they are sent again afterwards. */
export async function confirmTags(api: Api, name: Name, tags: Tags, watch: Watch): Promise<void> {
  if (!api.dialect.isAws && encodeTags(tags)) await putTags(api, name, tags, watch);
}

/** Names the tags as the likely cause where a write that has some is not implemented. A copy then goes without them. */
export function tagging<T>(tags: Tags, write: Promise<T>): Promise<T> {
  return write.catch((error) => {
    if (!encodeTags(tags) || !hasS3Code(error, 'NotImplemented')) throw error;
    throw new StorageError('UNSUPPORTED', 'this store cannot honour the option "tags"', {
      option: 'tags',
      cause: error,
    });
  });
}
