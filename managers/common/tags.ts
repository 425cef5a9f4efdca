import { hasCode, StorageError } from '../../src/core/errors.js';
import type { Attributes } from '../../src/core/object.js';
import { uriEncode } from './urls.js';

export type Tags = Attributes['tags'];

/** As the header of a write has them. */
export function encodeTags(tags: Tags = {}): string | undefined {
  return (
    Object.entries(tags)
      .map((pair) => pair.map(uriEncode).join('='))
      .join('&') || undefined
  );
}

/** The tags that a request gives. A caller who may read an object but not its tags sees none. */
export async function visibleTags(request: Promise<(readonly [string, string])[]>): Promise<Tags> {
  try {
    const pairs = await request;
    return pairs.length > 0 ? Object.fromEntries(pairs) : undefined;
  } catch (error) {
    if (hasCode(error, 'PERMISSION_DENIED', 'UNSUPPORTED')) return undefined;
    throw error;
  }
}

/** For a store that has no tags. A copy then goes without those of its source. */
export function tagsUnsupported(cause: unknown): StorageError {
  return new StorageError('UNSUPPORTED', 'this store cannot honour the option "tags"', { option: 'tags', cause });
}
