import { toHeaders } from '../../managers/common/content-headers.js';
import { rangeStart } from '../../managers/common/content-range.js';
import { deepCopy } from '../../managers/common/deep-copy.js';
import { sourceChanged, unmet } from '../../managers/common/refusals.js';
import { resumeIdOf } from '../../managers/common/staged.js';
import { throwIfAborted } from '../../src/core/abort.js';
import { StorageError } from '../../src/core/errors.js';
import type { Location } from '../../src/core/location.js';
import type {
  Capabilities,
  CopySource,
  Entry,
  Manager,
  ReadCall,
  Reply,
  Target,
  WriteCall,
} from '../../src/core/manager.js';
import type { Attributes, Body } from '../../src/core/object.js';
import { KIB } from '../../src/core/options.js';
import type { FakeUpload } from '../faults/types.js';
import type { Shelf, StoredObject } from './memory.js';

const CHUNK_SIZE = 64 * KIB;

/** What a write gives an object besides its content. */
export type Stored = Attributes & Pick<Entry, 'stamp' | 'storageClass'>;

/** Where an object is kept. */
export interface Slot {
  shelf: Shelf;
  key: string;
  /** Whether the reply to a write describes the object, as `stat` would. Otherwise it has only the version. */
  describesWrites?: boolean;
  /** What a read is told in place of the object's own attributes. */
  replyWith?: Attributes;
  /** The store's option that names the class of a new object. Default: `storageClass`. */
  classOption?: string;
  /** What the store says of a new object. `parts` are those of an upload that had some. */
  describe(data: Buffer, attributes: Stored, parts?: readonly Buffer[]): Entry;
}

/** Finds the slot that a request means. It throws for a name that the store refuses. */
export type Locate = (at: Location, use: 'read' | 'write' | 'delete') => Slot;

/** Whole objects under opaque keys: what buckets and web servers have in common. */
export class ObjectManager implements Manager {
  constructor(
    readonly capabilities: Capabilities,
    protected readonly locate: Locate,
  ) {}

  async stat(at: Location): Promise<Entry> {
    return copyOf(this.find(at).entry);
  }

  async read(at: Location, { range, version, signal }: ReadCall): Promise<Reply> {
    const { data, entry } = this.find(at, version);
    const offset = rangeStart(range, data.length);
    const wanted = data.subarray(offset, range && 'end' in range ? range.end : undefined);
    return { entry: copyOf(entry), body: chunksOf(wanted, signal), offset, ranged: true, headers: headersOf(entry) };
  }

  async write(at: Location, data: Uint8Array, call: WriteCall): Promise<Entry> {
    throwIfAborted(call.signal);
    return this.store(at, Buffer.from(data), call);
  }

  async startUpload(at: Location, call: WriteCall): Promise<FakeUpload> {
    const { shelf, key, describe } = this.locate(at, 'write');
    describe(Buffer.alloc(0), call.attributes);
    const isBucket = this.capabilities.directories === 'prefixes';
    const resumeId = isBucket ? resumeIdOf(call, call.attributes) : undefined;
    const earlier = [...shelf.uploads].filter((other) => resumeId && other.resumeId && other.key === key);
    const open = earlier.find((other) => other.resumeId === resumeId) ?? {
      key,
      parts: [],
      modified: new Date(),
      resumeId,
    };
    const kept = [...open.parts];
    const parts: Buffer[] = [];
    let committed: Entry | undefined;
    shelf.uploads.add(open);
    const add = (number: number, data: Buffer) => {
      parts[number - 1] = open.parts[number - 1] = data;
      open.modified = new Date();
    };
    return {
      concurrency: isBucket ? undefined : 1,
      resumable: resumeId !== undefined,
      holds: ({ number, data }) => kept[number - 1]?.equals(data) ?? false,
      put: async ({ number, data }) => add(number, Buffer.from(data)),
      copyPart: async ({ number, offset, size }, from: CopySource) =>
        add(number, this.find(from.at, from.entry.version).data.subarray(offset, offset + size)),
      commit: async () => {
        if (!committed && !shelf.uploads.has(open)) {
          throw new StorageError('UNAVAILABLE', 'the store has dropped the upload', { uploadLost: true });
        }
        committed ??= this.store(at, Buffer.concat(parts), call, parts);
        for (const ended of [open, ...earlier]) shelf.uploads.delete(ended);
        return committed;
      },
      abort: async () => void shelf.uploads.delete(open),
    };
  }

  async delete(targets: readonly Target[]): Promise<StorageError[]> {
    return targets.flatMap(({ at, type, version }) => {
      const meansMarker = type === 'directory' && this.capabilities.directories === 'prefixes';
      if (meansMarker && at.path === '') return [];
      const { shelf, key } = this.locate(type === 'directory' ? at.asDirectory() : at, 'delete');
      if (meansMarker && shelf.get(key)?.data.length) return [];
      const current = shelf.get(key)?.entry.version ?? version;
      if (this.capabilities.conditionalDelete && version !== undefined && version !== current)
        return [sourceChanged(String(at))];
      shelf.delete(key);
      return [];
    });
  }

  protected find(at: Location, version?: string): StoredObject {
    const { shelf, key, replyWith } = this.locate(at, 'read');
    const object = shelf.get(key);
    if (!object) throw new StorageError('NOT_FOUND', 'no such object', { url: String(at) });
    if (version !== undefined && version !== object.entry.version) throw sourceChanged(String(at));
    return replyWith ? { ...object, entry: { ...object.entry, ...replyWith } } : object;
  }

  /** `data` must never change again. */
  protected store(at: Location, data: Buffer, call: WriteCall, parts?: readonly Buffer[]): Entry {
    const { shelf, key, describe, describesWrites, classOption } = this.locate(at, 'write');
    const old = shelf.get(key);
    const { ifAbsent, ifVersion } = call;
    if (ifAbsent && old) throw unmet({ ifAbsent });
    if (ifVersion !== undefined && old?.entry.version !== ifVersion) throw unmet({ ifVersion });
    const entry = describe(
      data,
      { ...call.attributes, ...(call.stamp && { stamp: call.stamp }), ...classOf(call, classOption) },
      parts,
    );
    shelf.set(key, { data, entry });
    return copyOf(
      describesWrites ? entry : { ...call.attributes, type: 'file', size: entry.size, version: entry.version },
    );
  }
}

/** So that nothing which a caller does to a result changes the store. */
export function copyOf(entry: Entry): Entry {
  const { verifier, ...data } = entry;
  return { ...deepCopy(data), ...(verifier && { verifier }) };
}

function classOf({ options }: Pick<WriteCall, 'options'>, option = 'storageClass'): Pick<Entry, 'storageClass'> {
  const storageClass = (options as Record<string, string> | undefined)?.[option];
  return storageClass ? { storageClass } : {};
}

async function* chunksOf(data: Buffer, signal: AbortSignal): Body {
  for (let start = 0; start < data.length; start += CHUNK_SIZE) {
    throwIfAborted(signal);
    yield Buffer.from(data.subarray(start, start + CHUNK_SIZE));
  }
}

function headersOf(entry: Entry): Record<string, string> {
  const { version, modified } = entry;
  return {
    ...(version && { etag: version.startsWith('"') ? version : `"${version}"` }),
    ...(modified && { 'last-modified': modified.toUTCString() }),
    ...toHeaders(entry),
  };
}
