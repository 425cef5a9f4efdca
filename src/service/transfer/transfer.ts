// Copy, move and sync. This finds out what the two sides are, refuses what cannot be done, and chooses the runner.
// Then listings.ts pairs the sides, decide.ts makes a step of each pair, and run.ts takes the steps to the runner.
import { ifFound, StorageError } from '../../core/errors.js';
import type { Location } from '../../core/location.js';
import type { Matcher } from '../../core/object.js';
import { KIB } from '../../core/options.js';
import type { Url } from '../../core/parse-url.js';
import type { Difference, TransferResult } from '../../core/service.js';
import { modifiersOf } from '../../stream/modify.js';
import { widthUnder } from '../../stream/throttle.js';
import { checkClimbs, outermost } from '../call/climbs.js';
import type { Operation } from '../call/operation.js';
import { Outcomes } from '../call/outcomes.js';
import { TaskPool } from '../call/task-pool.js';
import { checkWritable } from '../store/attributes.js';
import type { Store } from '../store/store.js';
import { Destination } from '../write/destination.js';
import { Backup } from './backup.js';
import { keepsTimes } from './changes.js';
import type { Directory } from './directories.js';
import { type Listings, listSides, singlePairs, withoutPruning } from './listings.js';
import { onlySetsAttributes, setAttributesOfFiles } from './onto-itself.js';
import { OutOfOrder } from './pair.js';
import { findRoot, Placement, placeOfFile, placesOfObjects, rootDirectory } from './placement.js';
import { NO_PROOF_NEEDED, separationOf } from './proof/aliases.js';
import { Extras } from './proof/extras.js';
import { findOverlap, type Overlap } from './proof/overlap.js';
import { renameTree, respell } from './rename-tree.js';
import { Report } from './report.js';
import { type ContentRules, type Rules, refuseFor, rulesFor } from './rules.js';
import { type Course, Run } from './run.js';
import { ArchiveRunner } from './runners/archive.js';
import { DelegateRunner } from './runners/delegate.js';
import { DirectRunner } from './runners/direct.js';
import { DryRunner } from './runners/dry.js';
import type { Runner, Setting } from './runners/runner.js';
import { findPacking, findSource, type Source } from './source.js';

export interface Request {
  kind: 'copy' | 'move' | 'sync';
  /** As the user wrote them. */
  source: Url;
  dest: Url;
  /** What those meant when the call was made, in the working directory of that moment. */
  places: [source: Location, dest: Location];
  /** For `diff`: a dry run that only compares, so that the sides may be read-only or overlap. */
  onDifference?(difference: Difference): Promise<void>;
}

/** A transfer whose source is known. */
interface Transfer {
  operation: Operation;
  request: Request;
  source: Source;
  destination: Destination;
  rules: Rules;
  matcher: Matcher | undefined;
  pool: TaskPool;
  report: Report;
}

export async function transfer(operation: Operation, request: Request): Promise<TransferResult> {
  const { options } = operation;
  const isMove = request.kind === 'move';
  if (isMove)
    refuseFor('a move, which would lose data', ['start', 'size', 'extract', 'followSymlinks'], options, options.source);
  const { store, from, dest, to, name, content, isUnpacked } = await findSides(operation, request);
  const { overwrite = request.kind === 'sync' ? 'changed' : 'always', concurrency, continueOnError } = dest.options;
  const given = await operation.matcher();
  const matcher = given && options.delete && options.rename ? withoutPruning(given) : given;
  const outcomes = new Outcomes(operation, continueOnError ?? store.options.continueOnError);
  const onProgress = dest.options.onProgress ?? store.options.onProgress;
  const report = new Report(outcomes, isMove ? 'move' : 'copy', onProgress, request.onDifference);
  if (options.extract && !isUnpacked)
    report.isLeftPacked = ({ at }) => at === from || operation.context.parts.archives?.recognise(at.name) !== undefined;
  const width = meter(operation, await store.for(outermost(from)), await dest.for(outermost(to)));
  const pool = new TaskPool(operation, concurrency ?? store.options.concurrency ?? width);

  const isPlainCopy = request.kind === 'copy' && overwrite === 'always' && !content.needsBytes;
  if (isPlainCopy && onlySetsAttributes(store, from, dest, to)) {
    await setAttributesOfFiles(dest, to, { matcher, pool, report });
    return report.result;
  }

  const mayStayOnServer = store.manager === dest.manager && dest.manager.copy !== undefined && !content.needsBytes;
  const plan = {
    matcher,
    follow: store.options.followSymlinks && !isMove,
    mayOpen: !options.dryRun && !options.delegate && overwrite === 'always' && !mayStayOnServer,
    tracksRenames: overwrite === 'changed' && !keepsTimes(dest.capabilities),
  };
  const attempt = async (trustsOrder: boolean) => {
    const source = await findSource(store, from, plan);
    const deletes = source.isTree && Boolean(options.delete);
    const rules = rulesFor({ ...content, isTree: source.isTree }, store, dest, { overwrite, deletes });
    if (isMove && !matcher && (await respell(source, dest, to, rules, report))) return;
    // What is written through a link would be deleted again as an extra, or could replace a file whose source is gone.
    // And where links may lead anywhere, a second name for a directory could hide that one is in the way.
    const throughLinks = !deletes && !isMove && rules.unsafeLinks !== 'keep';
    const destination = new Destination(dest, to, { durable: isMove, throughLinks });
    const transfer = { operation, request, source, destination, rules, matcher, pool, report };
    await (source.isTree ? transferTree(transfer, trustsOrder) : transferFile(transfer, to, name)).finally(() =>
      source.root.reader?.close(),
    );
  };
  await attempt(true).catch((error) => {
    if (!(error instanceof OutOfOrder)) throw error;
    // Nothing has been deleted, and all that is in place will be counted anew.
    report.result.skipped = -report.result.files;
    return attempt(false);
  });
  report.result.skipped = Math.max(0, report.result.skipped);
  outcomes.throwIfIncomplete();
  return report.result;
}

/** The two stores, with the source unpacked if that is asked for, and what is to happen to the bytes. */
async function findSides(operation: Operation, request: Request) {
  const { options } = operation;
  const [url, to] = request.places;
  const dest = await operation.side(options.dest)(to);
  if (!request.onDifference) checkWritable(dest, to);
  const packed = await operation.side(options.source)(url);
  await checkClimbs(packed, url, request.source);
  await checkClimbs(dest, to, request.dest);
  const { inside, name, decode } = options.extract ? await findPacking(operation, packed, url) : {};
  const from = inside ?? url;
  const store = await packed.for(from);
  const isMove = request.kind === 'move';
  if (isMove) store.managerWith('delete', from);
  await operation.awaitTurn({ store: dest, at: to }, ...(isMove ? [{ store, at: from }] : []));

  const { start, size, checksum } = store.options;
  const modifiers = modifiersOf(decode, options.source?.modify, options.modify, options.dest?.modify);
  const checksums = { source: inside ? undefined : checksum, dest: options.dest?.checksum };
  const needsBytes = modifiers.length > 0 || (start ?? size ?? checksums.source ?? checksums.dest) !== undefined;
  if (options.delegate && (modifiers.length > 0 || store.manager.scan || dest.manager.startBatch)) {
    throw new StorageError('UNSUPPORTED', 'a transfer with a modifier or an archive cannot be delegated');
  }
  const content: Omit<ContentRules, 'isTree'> = { modifiers, checksums, needsBytes, isMove };
  return { store, from, dest, to, name, content, isUnpacked: (inside ?? decode) !== undefined };
}

/** Has `bandwidth` count the bytes once, where they meet a network. Gives the files at once that a low one can keep busy. */
function meter(operation: Operation, source: Store, dest: Store): number | undefined {
  const width = widthUnder([...source.settings.throttles.read, ...dest.settings.throttles.write], 64 * KIB);
  if (dest.capabilities.local) operation.countOnce('read', source);
  else operation.countOnce('write', dest);
  return width < 64 ? width + 1 : undefined;
}

/** `name` replaces the source's own, for a file that is unpacked. */
async function transferFile(transfer: Transfer, to: Location, name: string | undefined): Promise<void> {
  const { source, destination, rules } = transfer;
  if (source.root.object.type === 'symlink' && rules.needsBytes) {
    const advice = 'name the file itself, or copy with "followSymlinks"';
    throw new StorageError('INVALID_ARGUMENT', `it is a link, which has no bytes to check, cut or modify; ${advice}`);
  }
  const place = await placeOfFile(source.root, destination, to, name);
  const overlap = await overlapOf(transfer, place.at, rules.modifiers.length > 0 && !rules.isMove);
  rules.isSameFile = overlap.isSameFile;
  const listings = { pairs: singlePairs(source.items, place.path), isNested: false, heads: { source: [] } };
  const root = { path: '', parent: undefined, attributes: {} };
  await carryOut(transfer, listings, { root, place: () => place, overlap, to: place.at });
}

async function transferTree(transfer: Transfer, trustsOrder: boolean): Promise<void> {
  const { request, source, destination, rules, matcher, report } = transfer;
  const { store, root: to } = destination;
  const { start, size } = source.store.options;
  const single = {
    start,
    size,
    ifVersion: store.options.ifVersion,
    checksum: rules.checksums.source ?? rules.checksums.dest,
  };
  refuseFor('a directory', ['start', 'size', 'ifVersion', 'checksum'], single);
  const overlap = await overlapOf(transfer, to, false);
  if (rules.deletes && !request.onDifference) checkMayDelete(store, to, overlap);
  const existing = await findRoot(destination);
  const mayRename = !existing && !matcher && !store.options.dryRun;
  if (mayRename && (await renameTree(source, destination, rules, report))) return;

  const onRefused = (error: unknown, item: Source['root']) => report.failed(error, item);
  const listings = await listSides(source, destination, rules, { matcher, trustsOrder, onRefused });
  const root = rootDirectory(source, destination, rules, {
    existing,
    head: listings.heads.dest,
    isFiltered: matcher !== undefined,
  });
  const placement = new Placement(rules, destination, overlap.sourcePath);
  await carryOut(transfer, listings, { root, place: (pair) => placement.place(pair), overlap, to });
}

async function carryOut(
  transfer: Transfer,
  listings: Listings,
  { overlap, to, ...where }: Pick<Course, 'place'> & { root: Directory; overlap: Overlap; to: Location },
): Promise<void> {
  const { operation, source, destination, rules, matcher, pool, report } = transfer;
  const from = { store: source.store, at: source.root.at, head: listings.heads.source, isTree: rules.isTree };
  const into = { store: destination.store, at: to, head: listings.heads.dest, isTree: rules.isTree };
  const destroys = rules.isMove || rules.deletes;
  const separation =
    destroys && overlap.sourcePath === undefined ? await separationOf(from, into, rules) : NO_PROOF_NEEDED;
  const backup = await Backup.of(operation, [from, into], to.name);
  const extras = rules.deletes ? new Extras(destination, separation) : undefined;
  const setting = { rules, source: source.store, destination, pool, report, separation, extras, backup };
  const runner = runnerFor(setting);
  const run = new Run({ ...setting, ...where, runner, matcher });
  const { objects, discardStaged } = destination.store.options;
  try {
    if (discardStaged) await runner.discardStaged(rules.isTree ? placesOfObjects(destination) : [to]);
    await run.write(listings);
    if (extras && !transfer.request.onDifference) extras.doubt = source.doubt?.();
    if (runner.sawVanished) await checkStillThere(source);
    const isWhole = rules.isTree && !objects && !matcher && source.root.at.path !== '';
    await run.finish(isWhole ? source.root.at : undefined);
  } catch (error) {
    if (error instanceof OutOfOrder) await runner.drain().catch(() => {});
    else operation.abort(error);
    await pool.idle();
    await runner.abandon();
    throw error;
  } finally {
    await extras?.close();
  }
}

function runnerFor(setting: Setting): Runner {
  const { options, manager } = setting.destination.store;
  if (options.dryRun) return new DryRunner(setting);
  if (options.delegate) return new DelegateRunner(setting, options.delegate);
  return manager.startBatch ? new ArchiveRunner(setting) : new DirectRunner(setting);
}

async function overlapOf(
  { request, source, destination: { store } }: Transfer,
  to: Location,
  mayEdit: boolean,
): Promise<Overlap> {
  return request.onDifference
    ? {}
    : findOverlap(source.store, source.root, store, to, { mayEdit, mayProbe: !store.options.dryRun });
}

function checkMayDelete(store: Store, root: Location, { sourcePath }: Overlap): void {
  store.managerWith('list', root);
  store.managerWith('delete', root);
  if (sourcePath === undefined && !store.options.objects) return;
  const why = sourcePath === undefined ? 'only some objects are given' : 'the source is inside the destination';
  throw new StorageError('INVALID_ARGUMENT', `option "delete" would lose data, as ${why}`, { option: 'delete' });
}

/** Files may vanish one by one, but a source that is gone as a whole is a failure. */
async function checkStillThere({ store, root }: Source): Promise<void> {
  if (store.capabilities.directories !== 'real' || (await ifFound(store.stat(root.at, true)))) return;
  throw new StorageError('NOT_FOUND', 'the source went away during the transfer', { url: String(root.at) });
}
