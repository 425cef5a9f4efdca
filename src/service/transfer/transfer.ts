import { StorageError } from '../../core/errors.js';
import type { Location } from '../../core/location.js';
import type { TransferResult } from '../../core/service.js';
import { modifiersOf } from '../../stream/modify.js';
import type { Operation } from '../call/operation.js';
import { Outcomes } from '../call/outcomes.js';
import { TaskPool } from '../call/task-pool.js';
import { checkWritable } from '../store/attributes.js';
import type { Found } from '../store/found.js';
import type { AnyOptions } from '../store/layers.js';
import { TreeTarget } from '../write/destination.js';
import type { CopyRules } from './copy-file.js';
import { withoutPruning } from './extras.js';
import { resolveOrigin, unpack } from './origin.js';
import { type Plan, transferFile, transferTree } from './plans.js';

export type TransferKind = 'copy' | 'move' | 'sync';

/** Copy, move and sync: finds out what the source is, and refuses what cannot be done before anything changes. */
export async function transfer(
  operation: Operation,
  kind: TransferKind,
  url: Location,
  to: Location,
): Promise<TransferResult> {
  const { options } = operation;
  const isMove = kind === 'move';
  if (isMove)
    refuseFor('a move, which would lose data', ['start', 'size', 'extract', 'followSymlinks'], options, options.source);
  const sourceSide = operation.side(options.source);
  const dest = await operation.side(options.dest)(to);
  checkWritable(dest, to);
  const packed = await sourceSide(url);
  const { inside, name, decode } = options.extract ? await unpack(operation, packed, url) : {};
  const from = inside ?? url;
  const source = await sourceSide(from);
  if (isMove) source.managerWith('delete', from);

  const { start, size, followSymlinks } = source.options;
  const { overwrite = kind === 'sync' ? 'changed' : 'always', concurrency, continueOnError, dryRun } = dest.options;
  const modifiers = modifiersOf(decode, options.source?.modify, options.modify, options.dest?.modify);
  const checksums = { source: inside ? undefined : source.options.checksum, dest: options.dest?.checksum };
  const needsBytes =
    modifiers.length > 0 || [start, size, checksums.source, checksums.dest].some((value) => value !== undefined);
  if (options.delegate && (modifiers.length > 0 || source.manager.scan || dest.manager.startBatch)) {
    throw new StorageError('UNSUPPORTED', 'a transfer with a modifier or an archive cannot be delegated');
  }
  const outcomes = new Outcomes(operation, continueOnError ?? source.options.continueOnError);
  const given = await operation.matcher();
  const matcher = given && options.delete && options.rename ? withoutPruning(given) : given;
  const onError = (error: StorageError, directory: Found) => outcomes.fail(error, directory);
  const mayStayOnServer = source.manager === dest.manager && dest.manager.copy !== undefined && !needsBytes;
  const mayOpen = !dryRun && !options.delegate && overwrite === 'always' && !mayStayOnServer;
  const origin = await resolveOrigin(source, from, { matcher, follow: followSymlinks && !isMove, onError }, mayOpen);

  const rules: CopyRules = { modifiers, checksums, needsBytes, isMove, isTree: origin.isTree, isSameFile: false };
  const pool = new TaskPool(operation, concurrency ?? source.options.concurrency);
  const target = new TreeTarget(dest, to, isMove);
  const plan: Plan = { origin, target, to, rules, overwrite, outcomes, pool, matcher };
  try {
    if (origin.isTree) {
      const single = { start, size, ifVersion: dest.options.ifVersion, checksum: checksums.source ?? checksums.dest };
      refuseFor('a directory', ['start', 'size', 'ifVersion', 'checksum'], single);
    }
    const result = await pool.supervise(() => (origin.isTree ? transferTree(plan) : transferFile(plan, name)));
    outcomes.throwIfIncomplete();
    return result;
  } catch (error) {
    await target.abort();
    throw error;
  } finally {
    origin.root.reader?.close();
  }
}

function refuseFor(what: string, names: readonly (keyof AnyOptions)[], ...layers: (AnyOptions | undefined)[]): void {
  const option = names.find((name) => layers.some((layer) => layer?.[name] !== undefined && layer[name] !== false));
  if (option) throw new StorageError('INVALID_ARGUMENT', `option "${option}" is not for ${what}`, { option });
}
