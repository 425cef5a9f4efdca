import { createHash } from 'node:crypto';
import { attributesOf } from '../../../core/attributes.js';
import { hasCode, StorageError } from '../../../core/errors.js';
import type { Location } from '../../../core/location.js';
import type { Batch, Conditions, Entry } from '../../../core/manager.js';
import { KIB } from '../../../core/options.js';
import { Collected, collect, counted } from '../../../stream/body.js';
import { checksumVerifiers, hashed, verified } from '../../../stream/digest.js';
import { applyModifiers } from '../../../stream/modify.js';
import { resumeOf, type WriteTerms } from '../../../stream/multipart.js';
import type { FileProgress } from '../../../stream/progress.js';
import { PROBE_SIZE } from '../../../stream/reader.js';
import { diskSpool } from '../../../stream/spool.js';
import { attributesFor, carriedMode, conditionsOf, supported } from '../../store/attributes.js';
import { type Found, found } from '../../store/found.js';
import { writeFile, writeLink } from '../../store/put.js';
import { type Restart, restarting } from '../../store/restart.js';
import type { Store } from '../../store/store.js';
import { keepsTimes, stampOf } from '../changes.js';
import type { ContentRules } from '../rules.js';
import type { Item } from '../steps.js';
import { readAtOnce } from './at-once.js';
import { openGrowing } from './growing.js';
import { downloadInPlace } from './in-place.js';
import { isPlainRead, type Opened, open, rereader, withOpened } from './open.js';
import { mayEmptySource } from './own-source.js';
import { copyOnServer } from './server-side.js';

/** Files up to this size are read before their turn in an archive, or out of a scan so that it can go on. */
export const READ_WHOLE = 256 * KIB;

/** One file or link, and where it goes. */
export interface FileCopy {
  item: Item;
  source: Store;
  dest: Store;
  to: Location;
  conditions?: Conditions;
  progress: FileProgress;
  /** The destination has turned out to keep no tags. */
  withoutTags?: boolean;
  /** Whether the bytes of this version are to be hashed on their way. */
  needsDigests?(version: Found): boolean;
}

/** A copy that is written. */
export interface Copied {
  /** The source as it was read. */
  source: Found;
  bytes: number;
  /** The copy's version, if the store told it. */
  version?: string;
  /** The MD5s of what was read and of what was written, if they were asked for. */
  digests?: { read: string; written: string };
  hasGrown?: boolean;
}

/** Copies one file by the cheapest way that is right: on the server, in place, or as a stream. */
export function copyFile(copy: FileCopy, rules: ContentRules): Promise<Copied> {
  return copyWhole(copy, rules).catch((error) => {
    if (!hasCode(error, 'UNSUPPORTED') || error.option !== 'tags' || copy.dest.asked.tags) throw error;
    return copyWhole({ ...copy, item: { ...copy.item, reader: undefined }, withoutTags: true }, rules);
  });
}

async function copyWhole(copy: FileCopy, rules: ContentRules): Promise<Copied> {
  const { item, source, dest } = copy;
  if (item.object.type === 'symlink') return copyLink(copy, rules);
  if (item.body && !item.reader) return write(copy, rules, await open(item, source, rules));
  // An edit has a condition, which no store writes in place.
  if (!rules.isSameFile && (await mayEmptySource(source, item, dest, copy.to))) return copyBySpool(copy, rules);
  let { conditions } = copy;
  return restarting(source, item.at, { pinned: false }, async (restart) => {
    const copied = await orAsItGrows(copy, rules, async (growing) => {
      const current = conditions === copy.conditions ? copy : { ...copy, conditions };
      const mayStay = !growing && source.manager === dest.manager && dest.manager.copy && !rules.needsBytes;
      const onServer = mayStay && (await copyWithinStore(current, rules, restart));
      return (
        onServer || withOpened(growing ?? open(item, source, rules, restart), (opened) => write(current, rules, opened))
      );
    });
    if (!(await wasEditedUnseen(copy, rules, copied))) return copied;
    if (conditions) conditions = { ifVersion: copied.version };
    throw new StorageError('SOURCE_CHANGED', 'it was saved again during each upload, so the copy is out of date');
  });
}

/** Reads all of the source before the write starts, and never again, not even for a write that is started anew. */
async function copyBySpool(copy: FileCopy, rules: ContentRules): Promise<Copied> {
  const { item, source, dest, to } = copy;
  const spool = diskSpool();
  const setAside = async ({ found, body, hasGrown }: Opened) => {
    const start = spool.size;
    await spool.append(body);
    return { found, hasGrown, start, length: spool.size - start };
  };
  try {
    const { start, ...read } = await restarting(source, item.at, { pinned: false }, (restart) =>
      orAsItGrows(copy, rules, (growing) => withOpened(growing ?? open(item, source, rules, restart), setAside)),
    );
    return await restarting(dest, to, { pinned: true }, () =>
      write(copy, rules, { ...read, body: spool.read(start, spool.size) }),
    );
  } finally {
    await spool.close();
  }
}

/** `turn` waits for this file's place in the batch. Once it has opened the file, `onAdding` is told. */
export async function copyIntoBatch(
  copy: FileCopy,
  rules: ContentRules,
  turn: () => Promise<Batch | undefined>,
  onAdding: () => void,
): Promise<Copied> {
  const { item, source } = copy;
  const isSmall = item.object.type === 'file' && !item.body && (item.object.size ?? Infinity) <= READ_WHOLE;
  const inMemory = async ({ found, body, length = Infinity, hasGrown }: Opened): Promise<Opened | undefined> =>
    length > READ_WHOLE ? undefined : { found, length, hasGrown, body: new Collected(await collect(body, length)) };
  const fetch = (restart: Restart) =>
    orAsItGrows(copy, rules, (growing) => withOpened(growing ?? open(item, source, rules, restart), inMemory));
  const fetched = isSmall
    ? ((await readAtOnce(item, source, rules)) ?? (await restarting(source, item.at, { pinned: false }, fetch)))
    : undefined;
  const batch = await turn();
  if (item.object.type === 'symlink') {
    onAdding();
    return copyLink(copy, rules, batch);
  }
  // An entry cannot be started again, so any file may have to be taken as it grows.
  const opening =
    fetched ?? (mayGrow(copy, rules) ? openGrowing(item, source) : open(item, source, rules, { again: isSmall }));
  return withOpened(opening, (opened) => {
    onAdding();
    return write(copy, rules, opened, batch);
  });
}

function mayGrow({ item, source }: FileCopy, rules: ContentRules): boolean {
  const isOnDisk = source.capabilities.directories === 'real' && !item.at.container;
  return isPlainRead(source, rules) && isOnDisk && !rules.isMove && !rules.isSameFile;
}

/** Runs `use`, and once more with the file opened as it grows if that is why it failed. */
async function orAsItGrows<T>(
  copy: FileCopy,
  rules: ContentRules,
  use: (growing?: Promise<Opened>) => Promise<T>,
): Promise<T> {
  const { item, source } = copy;
  try {
    return await use();
  } catch (error) {
    if (!hasCode(error, 'SOURCE_CHANGED') || !mayGrow(copy, rules)) throw error;
    const { size = 0 } = await source.stat(item.at, true);
    if (size <= (item.object.size ?? Infinity)) throw error;
    return use(openGrowing(item, source));
  }
}

/** A sync takes a local file that changed before the end of its upload to be uploaded, unless its size tells. */
async function wasEditedUnseen(
  { source, dest, item }: FileCopy,
  rules: ContentRules,
  copied: Copied,
): Promise<boolean> {
  const { ifAbsent, ifVersion } = conditionsOf(dest);
  const mayRepeat = !rules.isMove && !rules.isSameFile && !copied.hasGrown && !ifAbsent && ifVersion === undefined;
  if (!mayRepeat || copied.source.changed === undefined || keepsTimes(dest.capabilities)) return false;
  const now = await source.stat(item.at, true).catch(() => undefined);
  if (!now || (now.size !== copied.source.object.size && rules.modifiers.length === 0)) return false;
  return now.version !== copied.source.object.version;
}

async function copyLink({ item, dest, to, conditions }: FileCopy, rules: ContentRules, batch?: Batch): Promise<Copied> {
  const { linkTarget, modified } = item.object;
  if (linkTarget === undefined) throw new StorageError('UNSUPPORTED', 'the store does not tell where this link leads');
  const attributes = supported(dest.capabilities, { modified });
  await writeLink(
    dest,
    to,
    linkTarget,
    { attributes, ...conditionsOf(dest), ...conditions, durable: rules.isMove },
    batch,
  );
  return { source: item, bytes: 0 };
}

async function copyWithinStore(copy: FileCopy, rules: ContentRules, { again }: Restart): Promise<Copied | undefined> {
  const { item, source, dest, to, progress } = copy;
  // A disk's own copy knows no throttle.
  if (source.capabilities.local && source.settings.throttles.read.length + dest.settings.throttles.write.length > 0)
    return undefined;
  // A bucket's listing leaves out the attributes that must carry over.
  const isDescribed =
    !again && !source.options.objects && (!rules.isTree || source.capabilities.directories === 'real');
  const entry: Entry = isDescribed ? item.object : await source.stat(item.at, true);
  const version = isDescribed ? item : found(item.at, entry, item.object.path);
  if (copy.needsDigests?.(version)) return undefined;
  const terms = await termsFor(copy, rules, version, entry.size, false);
  const stored = await copyOnServer(source, { at: item.at, entry }, dest, to, terms, progress.reached);
  if (!stored) return undefined;
  progress.reached(entry.size ?? 0);
  return { source: version, bytes: entry.size ?? 0, version: stored.version };
}

async function write(copy: FileCopy, rules: ContentRules, opened: Opened, batch?: Batch): Promise<Copied> {
  const { item, source, dest, to, progress } = copy;
  const { found: version, length, reader } = opened;
  const hashes = copy.needsDigests?.(version) ? { read: createHash('md5'), written: createHash('md5') } : undefined;
  const body = hashed(opened.body, hashes?.read);
  progress.sized(length);
  const read = rules.modifiers.length > 0 ? counted(body, progress.reached) : body;
  const readToEnd = (rules.checksums.source ?? hashes ?? opened.hasGrown) !== undefined;
  const output = applyModifiers(read, version.object, rules.modifiers, readToEnd);
  const isModified = output !== read;
  const terms = await termsFor(copy, rules, version, length, isModified);
  const isPlain = !isModified && dest.settings.throttles.write.length === 0 && !rules.checksums.dest && !hashes;
  if (reader?.seekable && length && dest.manager.stage && isPlain) {
    const resumes = dest.options.resume && !source.capabilities.local && (!rules.isTree || length > PROBE_SIZE);
    // A check needs the bytes in order, which in place would mean reading the file back.
    if (resumes || (reader.parallel && reader.verifiers().length === 0)) {
      const resumption = resumes ? { from: item.at, checksum: rules.checksums.source } : undefined;
      await downloadInPlace(reader, dest, to, { ...terms, size: length }, progress.reached, resumption);
      return { source: version, bytes: length };
    }
  }
  const plan = {
    terms,
    likelySize: length && 2 * length,
    fedByUser: false,
    onTotal: isModified ? undefined : progress.reached,
    reread: isModified ? undefined : rereader(source, item, reader),
  };
  const checked = verified(
    hashed(isModified ? output : body, hashes?.written),
    checksumVerifiers(rules.checksums.dest, to),
  );
  const stored = await writeFile(dest, to, checked, plan, batch);
  return {
    source: version,
    bytes: stored.size ?? 0,
    version: stored.version,
    digests: hashes && { read: hashes.read.digest('hex'), written: hashes.written.digest('hex') },
    hasGrown: opened.hasGrown?.(),
  };
}

async function termsFor(
  { item, source, dest, to, conditions, withoutTags }: FileCopy,
  rules: ContentRules,
  version: Found,
  length: number | undefined,
  isModified: boolean,
): Promise<WriteTerms> {
  const { object, unseen } = version;
  const carried = attributesOf(object);
  carried.mode = carriedMode(source.capabilities, object);
  if (withoutTags || !dest.capabilities.attributes?.includes('tags')) carried.tags = undefined;
  else if (unseen?.tags) carried.tags = (await source.stat(item.at, true)).tags;
  if (isModified) carried.contentEncoding = undefined;
  if (isModified && to.name !== object.name) carried.contentType = undefined;
  if (rules.isSameFile) carried.modified = undefined;
  // An edit must not overwrite what someone else has written since it was read.
  const unchanged =
    rules.isSameFile && dest.capabilities.ifVersion && !dest.manager.startBatch ? object.version : undefined;
  const { ifAbsent, ifVersion } = conditionsOf(dest);
  return {
    attributes: await attributesFor(dest, to, carried),
    ifAbsent: conditions?.ifAbsent ?? ifAbsent,
    ifVersion: ifVersion ?? unchanged ?? conditions?.ifVersion,
    native: source.manager === dest.manager ? unseen?.native : undefined,
    durable: rules.isMove,
    sparse: item.sparse,
    resume: dest.options.resumeUploads && !isModified ? resumeOf(item.at, object, dest.options.partSize) : undefined,
    stamp: rules.stamps ? stampOf(version) : undefined,
    size: isModified ? undefined : length,
  };
}
