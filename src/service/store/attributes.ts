import { ATTRIBUTES } from '../../core/attributes.js';
import { contentTypeOf } from '../../core/content-type.js';
import { StorageError } from '../../core/errors.js';
import type { Location } from '../../core/location.js';
import type { Capabilities, Conditions } from '../../core/manager.js';
import type { Attributes, Description } from '../../core/object.js';
import type { Store } from './store.js';

/** Refuses, before any change, what the call asks of a store that cannot honour it. */
export function checkWritable(store: Store, at: Location): void {
  const { capabilities, manager, asked, options } = store;
  if (!manager.startBatch) store.managerWith('write', at);
  const lacking = [
    ...(options.dropUnsupported ? [] : ATTRIBUTES).filter(
      (name) => asked[name] !== undefined && !capabilities.attributes?.includes(name),
    ),
    ...(options.ifAbsent && !capabilities.ifAbsent ? ['ifAbsent'] : []),
    ...(options.ifVersion !== undefined && !capabilities.ifVersion ? ['ifVersion'] : []),
    ...(asked.reproducible && !manager.startBatch ? ['reproducible'] : []),
    ...(asked.compressionLevel !== undefined && !manager.startBatch ? ['compressionLevel'] : []),
  ];
  const url = String(at);
  if (lacking.length > 0)
    throw new StorageError('UNSUPPORTED', `this store cannot honour the option "${lacking[0]}"`, { url });
  if (options.ifAbsent && options.ifVersion !== undefined) {
    throw new StorageError('INVALID_ARGUMENT', 'the options "ifAbsent" and "ifVersion" exclude each other', { url });
  }
}

export function conditionsOf({ options }: Store): Conditions {
  return { ifAbsent: options.ifAbsent || undefined, ifVersion: options.ifVersion };
}

/** Those of `wanted` that the store can keep. */
export function supported(capabilities: Capabilities, wanted: Attributes): Attributes {
  const attributes: Attributes = {};
  for (const name of capabilities.attributes ?? []) copyAttribute(name, wanted, attributes);
  if (attributes.mode !== undefined) attributes.mode &= 0o7777;
  return attributes;
}

/** The mode that a copy takes from its source. The owner does not carry over, so a file's set-id bits must not. */
export function carriedMode(capabilities: Capabilities, { type, mode }: Description): number | undefined {
  return mode && mode & (type === 'directory' && !capabilities.untrusted ? 0o7777 : 0o777);
}

/** What a new file gets: what the options say, then what its source had, then a content type by its extension or its data. */
export async function attributesFor(
  store: Store,
  at: Location,
  carried: Attributes = {},
  options: Attributes = store.options,
  typeOfData?: string,
): Promise<Attributes> {
  const attributes = Object.assign(supported(store.capabilities, carried), supported(store.capabilities, options));
  if (store.capabilities.attributes?.includes('contentType'))
    attributes.contentType ??= (await contentTypeOf(at.name)) || typeOfData || 'application/octet-stream';
  return attributes;
}

function copyAttribute<Name extends keyof Attributes>(name: Name, from: Attributes, to: Attributes): void {
  if (from[name] !== undefined) to[name] = from[name];
}
