import { posix } from 'node:path';

// The build puts a packed copy of this table in the package's place: see scripts/bundle/media-types.mjs.
let table: Promise<{ types: Record<string, string> }> | undefined;

/** The media type that a file's extension stands for. */
export async function contentTypeOf(name: string): Promise<string | undefined> {
  table ??= import('mime-types');
  const extension = posix.extname(`x${name}`).slice(1).toLowerCase();
  return (await table).types[extension];
}
