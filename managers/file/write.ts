import { dirname } from 'node:path';
import { throwIfAborted } from '../../src/core/abort.js';
import { StorageError } from '../../src/core/errors.js';
import type { Entry, Upload, WriteCall } from '../../src/core/manager.js';
import { MIB } from '../../src/core/options.js';
import { applyLabels } from './attributes.js';
import { publishedEntry } from './entry.js';
import { hasErrno, ignore, sourceChanged, unlessMissing, unlessRefused } from './errors.js';
import { type NewFile, type Original, stagingPathFor } from './file-system.js';
import { MOST_AT_ONCE } from './io.js';
import { type Disk, Replacement } from './replacement.js';
import { copyAroundHoles, writeAroundHoles } from './sparse.js';
import { Staged } from './staged.js';

/** The system's copy cannot be stopped and reports no progress, so it gets only what it finishes in a moment. */
const MAX_SYSTEM_COPY = 8 * MIB;

export async function write(disk: Disk, path: string, data: Uint8Array, call: WriteCall): Promise<Entry> {
  if (call.sparse)
    return writeStaged(disk, path, call, (staged) =>
      staged.resize(data.length).then(() => writeAroundHoles(staged, 0, data)),
    );
  const created = await createAtOnce(disk, path, data, call);
  return created ?? writeStaged(disk, path, call, (staged) => staged.writeAt(0, [data]));
}

async function writeStaged(disk: Disk, path: string, call: WriteCall, fill: (staged: Staged) => Promise<void>) {
  const staged = await Staged.create(await Replacement.begin(disk, path, call, 'file'));
  try {
    await fill(staged);
    throwIfAborted(call.signal);
    return await staged.commit();
  } catch (error) {
    await staged.abort();
    throw error;
  }
}

/** The short way for the commonest write of all: a small file, under a new name, with no conditions. */
async function createAtOnce({ fs, directories }: Disk, path: string, content: NewFile['content'], call: WriteCall) {
  const size = content instanceof Uint8Array ? content.length : content.size;
  if (size > MOST_AT_ONCE || call.durable || call.ifAbsent || call.ifVersion !== undefined) return undefined;
  const { mode, modified } = call.attributes;
  const created = await fs.createAtOnce?.(() => {
    const staged = stagingPathFor(path);
    return { path, staged, content, mode, modified: modified?.getTime() };
  });
  if (!created) return undefined;
  directories.keep(dirname(path));
  // Its parents may be new.
  directories.forgetFlushes();
  return { type: 'file', size, version: created[0], mode: created[1], modified: new Date(created[2]) } satisfies Entry;
}

export async function startUpload(disk: Disk, path: string, call: WriteCall): Promise<Upload> {
  const staged = await Staged.create(await Replacement.begin(disk, path, call, 'file'));
  const { sparse, size } = call;
  let sized: Promise<void> | undefined;
  return {
    concurrency: 2,
    async put({ offset, data }) {
      if (!sparse || size === undefined) return staged.writeAt(offset, [data]);
      sized ??= staged.resize(size);
      await sized;
      await writeAroundHoles(staged, offset, data);
    },
    commit: () => staged.commit(),
    abort: () => staged.abort(),
  };
}

/** Copies within the disk, or resolves to `undefined` if the bytes are better streamed. */
export async function copy(disk: Disk, from: string, { size, version, mode }: Entry, path: string, call: WriteCall) {
  // An empty file may have content all the same, which only a read finds.
  if (!size || version === undefined) return undefined;
  const source = { path: from, size, version, mode };
  const created = await createAtOnce(disk, path, source, call);
  if (created) return created;
  const isSparse = size > MOST_AT_ONCE && (await disk.fs.stat(from).catch(ignore))?.sparse;
  const copied = await copyBySystem(disk, source, path, call, isSparse || size > MAX_SYSTEM_COPY);
  if (copied || !isSparse) return copied;
  const file = await disk.fs.open(from, 'read').catch(ignore);
  if (!file) return undefined;
  return writeStaged(disk, path, call, (staged) => copyAroundHoles(file, source, staged, call)).finally(() =>
    file.close().catch(ignore),
  );
}

async function copyBySystem(
  disk: Disk,
  source: Original & Pick<Entry, 'mode'>,
  path: string,
  call: WriteCall,
  cloneOnly: boolean,
) {
  if (call.durable) return undefined;
  const from = source.path;
  const replacement = await Replacement.begin(disk, path, call, 'file');
  // The system's copy has the source's mode from the start.
  if (replacement.mode !== source.mode) return undefined;
  const { fs } = disk;
  const staged = stagingPathFor(path);
  try {
    // If a fault lasts, streaming meets it too, and can tell on which side it lies.
    const copied = await replacement.withParents(() => fs.copyFile(from, staged, cloneOnly)).then(() => true, ignore);
    if (!copied) return undefined;
    const original = await fs.stat(from).catch(unlessMissing);
    if (original?.version !== source.version) throw sourceChanged();
    await applyAttributes(replacement, staged, replacement.modified() ?? Date.now());
    const status = await fs.lstat(staged);
    // For root, later versions of Node give the copy to the source's owner, which no other write does.
    const givenAway = !status.ours && !original.ours;
    if (givenAway || status.size !== source.size || status.mode !== source.mode) return undefined;
    if (await replacement.ownershipFor(status)) return undefined;
    throwIfAborted(call.signal);
    await replacement.publish(staged);
    return publishedEntry(status);
  } finally {
    await replacement.discard(staged);
  }
}

export async function symlink(disk: Disk, path: string, target: string, call: WriteCall): Promise<void> {
  if (target === '' || target.includes('\0')) {
    throw new StorageError('INVALID_ARGUMENT', "a link's target cannot be empty or hold a NUL character");
  }
  const replacement = await Replacement.begin(disk, path, call, 'symlink');
  const staged = stagingPathFor(path);
  const makeAt = async (where: string) => {
    await disk.fs.symlink(target, where).catch(failLink);
    await applyAttributes(replacement, where, call.attributes.modified?.getTime());
  };
  try {
    await replacement.withParents(() => makeAt(staged));
    throwIfAborted(call.signal);
    // On some systems link() follows a symbolic link.
    await replacement.publish(staged, () => makeAt(path));
  } finally {
    await replacement.discard(staged);
  }
}

/** FAT has no links, and Windows lets only some accounts make them. A tree transfer goes on past this error. */
function failLink(cause: unknown): never {
  if (!hasErrno(cause, 'EPERM', 'ENOTSUP', 'ENOSYS')) throw cause;
  const reason = 'this disk has no symbolic links, or this account may not make them';
  throw new StorageError('UNSUPPORTED', reason, { option: 'linkTarget', cause });
}

async function applyAttributes({ fs, call }: Replacement, path: string, modified: number | undefined) {
  if (modified !== undefined) await fs.lutimes(path, modified).catch(unlessRefused);
  await applyLabels(fs, path, call.attributes);
}
