import type { Location } from '../../core/location.js';
import type { Batch, Conditions, Entry } from '../../core/manager.js';
import type { Attributes, Body, Modifier, StorageObject, TransformFactory } from '../../core/object.js';
import { KIB } from '../../core/options.js';
import { Collected, collect, counted } from '../../stream/body.js';
import { checksumVerifiers, verified } from '../../stream/digest.js';
import { applyModifiers } from '../../stream/modify.js';
import type { WriteTerms } from '../../stream/multipart.js';
import type { FileProgress } from '../../stream/progress.js';
import { PROBE_SIZE, type Reader } from '../../stream/reader.js';
import { requestOf } from '../read/read.js';
import { attributesFor, carriedMode, conditionsOf } from '../store/attributes.js';
import { toObject } from '../store/found.js';
import { writeFile } from '../store/put.js';
import { type Restart, restarting } from '../store/restart.js';
import type { Store } from '../store/store.js';
import { downloadInPlace } from './in-place.js';
import type { Item } from './origin.js';
import { copyOnServer } from './server-side.js';

/** Files up to this size are read before their turn in an archive, or out of a scan so that it can go on. */
export const READ_WHOLE = 256 * KIB;

/** What holds for every file of one transfer. */
export interface CopyRules {
  modifiers: readonly (Modifier | TransformFactory)[];
  /** Of the bytes read, and of the bytes written. */
  checksums: { source?: string; dest?: string };
  /** Whether the bytes must pass through us, as they are checked, cut or changed. */
  needsBytes: boolean;
  isTree: boolean;
  isMove: boolean;
  isSameFile: boolean;
}

export interface FileJob {
  item: Item;
  source: Store;
  dest: Store;
  to: Location;
  conditions?: Conditions;
  progress: FileProgress;
  /** Waits for this file's turn in a batch, if there is one. */
  turn(): Promise<Batch | undefined>;
}

/** The source as it was copied, and the bytes written. */
export interface Copied {
  object: StorageObject;
  bytes: number;
}

/** An open source. */
interface Opened {
  object: StorageObject;
  length: number | undefined;
  body: Body;
  reader?: Reader;
}

/** Copies one file by the cheapest way that is right: on the server, in place, or as a stream. */
export async function copyFile(job: FileJob, rules: CopyRules): Promise<Copied> {
  const { item, source, dest } = job;
  if (dest.manager.startBatch) return copyIntoBatch(job, rules);
  if (item.body && !item.reader) return write(job, rules, await open(job, rules));
  return restarting(source, item.at, { pinned: false }, async (restart) => {
    const copied =
      source.manager === dest.manager &&
      dest.manager.copy &&
      !rules.needsBytes &&
      (await copyWithinStore(job, rules, restart));
    return copied || withOpened(open(job, rules, restart), (opened) => write(job, rules, opened));
  });
}

async function copyIntoBatch(job: FileJob, rules: CopyRules): Promise<Copied> {
  const { item, source } = job;
  const isSmall = !item.body && (item.object.size ?? Infinity) <= READ_WHOLE;
  const fetch = (restart: Restart) =>
    withOpened(open(job, rules, restart), async ({ object, body, length = Infinity }): Promise<Opened | undefined> => {
      return length > READ_WHOLE ? undefined : { object, length, body: new Collected(await collect(body, length)) };
    });
  const fetched = isSmall ? await restarting(source, item.at, { pinned: false }, fetch) : undefined;
  const batch = await job.turn();
  return withOpened(fetched ?? open(job, rules, { again: isSmall }), (opened) => write(job, rules, opened, batch));
}

async function copyWithinStore(job: FileJob, rules: CopyRules, { again }: Restart): Promise<Copied | undefined> {
  const { item, source, dest, to, progress } = job;
  // A bucket's listing leaves out the attributes that must carry over.
  const isDescribed =
    !again && !source.options.objects && (!rules.isTree || source.capabilities.directories === 'real');
  const entry: Entry = isDescribed ? item.object : await source.stat(item.at, true);
  const object = isDescribed ? item.object : toObject(item.at, entry, item.object.path);
  const terms = await termsFor(job, rules, object, entry.size, false);
  if (!(await copyOnServer(source, { at: item.at, entry }, dest, to, terms, progress.reached))) return undefined;
  progress.reached(entry.size ?? 0);
  return { object, bytes: entry.size ?? 0 };
}

export async function open(
  { item, source }: Pick<FileJob, 'item' | 'source'>,
  rules: CopyRules,
  restart?: Partial<Restart>,
): Promise<Opened> {
  const { at, object, body } = item;
  const checksum = rules.checksums.source;
  if (body) return { object, length: object.size, body: verified(body(), checksumVerifiers(checksum, at)) };
  const request = { ...requestOf(source.options, at, object.path), checksum, oneStream: restart?.oneStream };
  const reader = (!restart?.again && item.reader) || (await source.open(at, request));
  const current = toObject(at, reader.entry, object.path);
  // A listing may tell the time more exactly than a reply's header, and the next sync compares listings.
  if (current.version !== undefined && current.version === object.version && object.modified)
    current.modified = object.modified;
  return { object: current, length: reader.length, body: reader.body(), reader };
}

export async function withOpened<T>(
  opening: Opened | Promise<Opened>,
  use: (opened: Opened) => Promise<T>,
): Promise<T> {
  const opened = await opening;
  try {
    return await use(opened);
  } finally {
    opened.reader?.close();
  }
}

async function write(
  job: FileJob,
  rules: CopyRules,
  { object, length, body, reader }: Opened,
  batch?: Batch,
): Promise<Copied> {
  const { item, source, dest, to, progress } = job;
  progress.sized(length);
  const read = rules.modifiers.length > 0 ? counted(body, progress.reached) : body;
  const output = applyModifiers(read, object, rules.modifiers, rules.checksums.source !== undefined);
  const isModified = output !== read;
  const terms = await termsFor(job, rules, object, length, isModified);
  if (reader?.seekable && length && dest.manager.stage && !isModified && !rules.checksums.dest) {
    const resumes = dest.options.resume && !source.capabilities.local && (!rules.isTree || length > PROBE_SIZE);
    // A check needs the bytes in order, which in place would mean reading the file back.
    if (resumes || (reader.parallel && reader.verifiers().length === 0)) {
      const resumption = resumes
        ? { from: item.at, checksum: rules.checksums.source, replaceForeign: !rules.isTree }
        : undefined;
      await downloadInPlace(reader, dest, to, { ...terms, size: length }, progress.reached, resumption);
      return { object, bytes: length };
    }
  }
  const plan = {
    terms,
    likelySize: length && 2 * length,
    fedByUser: false,
    onTotal: isModified ? undefined : progress.reached,
  };
  const checked = verified(isModified ? output : body, checksumVerifiers(rules.checksums.dest, to));
  const { size = 0 } = await writeFile(dest, to, checked, plan, batch);
  return { object, bytes: size };
}

async function termsFor(
  { source, dest, to, conditions }: FileJob,
  rules: CopyRules,
  object: StorageObject,
  length: number | undefined,
  isModified: boolean,
): Promise<WriteTerms> {
  const { modified, contentType, contentEncoding, cacheControl, metadata } = object;
  const carried: Attributes = {
    mode: carriedMode(source, object),
    modified,
    contentType,
    contentEncoding,
    cacheControl,
    metadata,
  };
  if (isModified) carried.contentEncoding = undefined;
  if (isModified && to.name !== object.name) carried.contentType = undefined;
  if (rules.isSameFile) carried.modified = undefined;
  // An edit must not overwrite what someone else has written since it was read.
  const unchanged =
    rules.isSameFile && dest.capabilities.ifVersion && !dest.manager.startBatch ? object.version : undefined;
  const { ifAbsent, ifVersion = unchanged } = conditionsOf(dest);
  return {
    attributes: await attributesFor(dest, to, carried),
    ifAbsent: conditions?.ifAbsent ?? ifAbsent,
    ifVersion,
    durable: rules.isMove,
    size: isModified ? undefined : length,
  };
}
