import { GetObjectTaggingCommand, PutObjectTaggingCommand } from '@aws-sdk/client-s3';
import type { Watch } from '../common/exchange.js';
import { encodeTags, type Tags, tagsUnsupported, visibleTags } from '../common/tags.js';
import type { Api } from './api.js';
import { hasS3Code } from './errors.js';
import { verified } from './transport.js';

type Name = { Bucket: string; Key: string };

export function getTags(api: Api, name: Name, watch: Watch): Promise<Tags> {
  const request = api.send(new GetObjectTaggingCommand(name), watch);
  return visibleTags(
    request.then(({ TagSet = [] }) => TagSet.map(({ Key = '', Value = '' }) => [Key, Value] as const)),
  );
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
    throw encodeTags(tags) && hasS3Code(error, 'NotImplemented') ? tagsUnsupported(error) : error;
  });
}
