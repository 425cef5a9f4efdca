import { constants } from 'node:buffer';
import { onAbort } from '../../core/abort.js';
import { StorageError } from '../../core/errors.js';
import type { Location } from '../../core/location.js';
import type { Entry } from '../../core/manager.js';
import type { Body, ObjectStream, StorageObject } from '../../core/object.js';
import { collect, counted, untilAborted } from '../../stream/body.js';
import { applyModifiers, modifiersOf } from '../../stream/modify.js';
import { BodyStream } from '../../stream/object-stream.js';
import { type FileProgress, Progress } from '../../stream/progress.js';
import type { ReadRequest } from '../../stream/reader.js';
import type { Operation } from '../call/operation.js';
import { checkNamesFile, toObject } from '../store/found.js';
import type { AnyOptions } from '../store/layers.js';
import { restarting } from '../store/restart.js';
import type { Store } from '../store/store.js';

/** An open file's content, after its modifiers. */
export interface Content {
  object: StorageObject;
  headers: Record<string, string>;
  body: Body;
  /** The body's exact length, if it is known. */
  length?: number;
  close(): void;
}

/** The part of a file that options ask for. */
export function requestOf({ start, size, checksum }: AnyOptions, at: Location, path?: string): ReadRequest {
  const pick = typeof start === 'function' ? (entry: Entry) => start(toObject(at, entry, path)) ?? 0 : start;
  return { start: pick, size, checksum };
}

/** `listed`, if given, pins the version. */
export async function open(operation: Operation, at: Location, listed?: StorageObject): Promise<ObjectStream> {
  try {
    const store = await operation.side()(at);
    const progress = new Progress(store.options.onProgress);
    return streamOf(
      operation,
      await openContent(store, at, listed, progress.add(at, listed?.path ?? at.name, undefined)),
      store.options.hash,
    );
  } catch (error) {
    const failure = operation.failure(error);
    await operation.end();
    throw failure;
  }
}

/** A stream whose end is the operation's. */
export function streamOf(operation: Operation, content: Content, hash: string | undefined): ObjectStream {
  const body = (async function* () {
    try {
      yield* content.body;
    } catch (error) {
      throw operation.failure(error);
    }
  })();
  let forget = () => {};
  const close = () => {
    forget();
    content.close();
    return operation.end();
  };
  const stream = new BodyStream({ ...content, body, hash, close });
  forget = onAbort(operation.signal, () => stream.destroy(operation.failure(undefined)));
  return stream;
}

export async function download(operation: Operation, at: Location, listed?: StorageObject): Promise<Buffer | string> {
  const data = await readWhole(await operation.side()(at), at, listed);
  const { encoding } = operation.options;
  try {
    return encoding ? data.toString(encoding) : data;
  } catch (cause) {
    throw new StorageError('LIMIT_EXCEEDED', 'it is too long for a string; leave "encoding" out', { cause });
  }
}

export async function readWhole(store: Store, at: Location, listed?: StorageObject): Promise<Buffer> {
  const most = Math.min(store.settings.limits.download, constants.MAX_LENGTH);
  const checkSize = (size: number) => {
    if (size <= most) return;
    throw new StorageError(
      'LIMIT_EXCEEDED',
      `it is larger than the ${most} bytes of limits.download; stream it with open() instead`,
      { option: 'limits.download' },
    );
  };
  const progress = new Progress(store.options.onProgress).add(at, listed?.path ?? at.name, undefined);
  return restarting(store, at, { pinned: listed?.version !== undefined }, async ({ oneStream }) => {
    const { body, length, close } = await openContent(store, at, listed, progress, oneStream);
    try {
      checkSize(length ?? 0);
      return await collect(
        length === undefined ? counted(untilAborted(body, store.settings.signal), checkSize) : body,
        length,
      );
    } finally {
      close();
    }
  });
}

async function openContent(
  store: Store,
  at: Location,
  listed: StorageObject | undefined,
  progress: FileProgress,
  oneStream?: boolean,
): Promise<Content> {
  if (store.capabilities.directories !== 'none') checkNamesFile(at);
  // A link's version is not that of the file which opening it gives.
  const version = listed?.type === 'file' ? listed.version : undefined;
  const request = { ...requestOf(store.options, at, listed?.path), version, oneStream };
  const reader = await store.open(at, request);
  try {
    const object = toObject(at, reader.entry, listed?.path);
    progress.sized(reader.length);
    const stored = store.options.onProgress ? reporting(reader.body(), progress) : reader.body();
    const body = applyModifiers(stored, object, modifiersOf(store.options.modify), request.checksum !== undefined);
    return {
      object,
      headers: reader.headers,
      body,
      length: body === stored ? reader.length : undefined,
      close: () => reader.close(),
    };
  } catch (error) {
    reader.close();
    throw error;
  }
}

async function* reporting(body: Body, progress: FileProgress): Body {
  yield* counted(body, progress.reached);
  progress.finished();
}
