import {
  type Location,
  type Matcher,
  type ObjectEvent,
  parseUrl,
  StorageError,
  type SyncOptions,
  type TransferResult,
} from '../index.js';
import { type Context, forEachOperand, UsageError } from './command.js';
import { transfersOf } from './flags/queue.js';
import { lastingUrl, toUrl } from './operands.js';
import { noMatch, patternOf } from './patterns.js';
import { reportObjects, reportResult } from './report.js';
import { Resumption } from './resume.js';
import { warningOfArchiveName } from './surprises.js';

const DONE = { copy: 'copied', move: 'moved', sync: 'copied' };
const SOURCES_AT_ONCE = 16;

type Transferring = Context & { flags: { glob?: boolean }; options: SyncOptions };

/** Like `transfer`. Under `--glob`, the matches of the source go into `dest`, by their paths from the first wildcard on. */
export async function transferMatches(
  context: Transferring,
  method: 'copy' | 'move',
  operands: readonly string[],
  dest: string | undefined,
): Promise<boolean> {
  const { flags, options } = context;
  if (!flags.glob) return transfer(context, method, operands, dest);
  // The matches of two patterns could land on one path.
  if (operands.length > 1) throw new UsageError('--glob takes one source; join patterns as in {a,b}/*.txt');
  if (options.extract) throw new UsageError('--glob does not work with --extract');
  const url = toUrl(operands[0] ?? '');
  const pattern = await patternOf(url, options.match as Matcher, true);
  if (!pattern) return transfer(context, method, operands, dest);
  const { root, match } = pattern;
  const succeeded = await transfer({ ...context, options: { ...options, match } }, method, [root], dest ?? '.');
  if (succeeded && !pattern.hasMatched) throw noMatch(url);
  return succeeded;
}

/**
 * Runs a transfer with its progress and report. One source goes to `dest` as the library's table says. Several, or one
 * with no `dest`, go into that directory under their own names, so that two of them never merge.
 */
export async function transfer(
  context: Transferring,
  method: keyof typeof DONE,
  operands: readonly string[],
  dest: string | undefined,
): Promise<boolean> {
  const { output, options } = context;
  if (options.extract) await tuneV8(KEEP_GARBAGE_YOUNG);
  if (method === 'sync') await tuneV8(GROW_HEAP_SLOWLY);
  const transfers = await transfersOf(context);
  const sources = operands.map(toUrl);
  const target = (method === 'move' ? lastingUrl : toUrl)(dest ?? '.');
  const byName = (sources.length > 1 || dest === undefined) && !options.extract;
  if (sources.length > 1) checkSeveral(sources, options);
  const orderMatters = (byName && landsOnEarlier(sources, target)) || (method === 'move' && nests(sources));

  const total: TransferResult = { files: 0, bytes: 0, skipped: 0, deleted: 0 };
  const [report, watch] = [reportObjects(output, options.dryRun), await warningOfArchiveName(context, target)];
  const onObject = (event: ObjectEvent) => {
    watch(event);
    return report(event);
  };
  const { overwrite = method === 'sync' ? 'changed' : 'always' } = options;
  const skipsFinished = !options.dryRun && overwrite !== 'always' && !(options.modify && overwrite === 'changed');
  const succeeded = await output.withProgress((bars) => {
    // An archive takes one change at a time, and what is unpacked may overlap.
    const inTurn = orderMatters || options.extract || options.dryRun || parseUrl(target).container;
    return inLanes(context, sources, inTurn ? 1 : (options.concurrency ?? SOURCES_AT_ONCE), async (source) => {
      const name = byName ? await directoryName(context, source) : undefined;
      const to = byName || sources.length > 1 ? inside(target, name) : target;
      // Each source keeps to its own part of the backup, as it does of the destination.
      const backup = options.backup && inside(String(options.backup), name);
      const result = await new Resumption(context, to, skipsFinished).watch(bars?.track(), (onProgress) =>
        transfers[method](source, to, { ...options, backup, onObject, onProgress }),
      );
      for (const key of Object.keys(total) as (keyof TransferResult)[]) total[key] += result[key];
    });
  });
  if (succeeded) await reportResult(output, DONE[method], total, options.dryRun);
  return succeeded;
}

function checkSeveral(sources: readonly string[], { checksum, ifVersion, extract, backup }: SyncOptions): void {
  if (backup !== undefined) {
    if (extract) throw new UsageError('--backup-dir takes one archive at a time, as two may hold the same path');
    // The service would refuse it too, but only after the other sources have used the backup.
    if (sources.some((source) => overlap(source, backup)))
      throw new UsageError('--backup-dir must lie apart from every source');
  }
  if (checksum ?? ifVersion) throw new UsageError(`--${checksum ? 'checksum' : 'if-version'} is for one source`);
  if (extract) return;
  const names = new Set<string>();
  for (const name of sources.map((source) => nameOf(parseUrl(source)))) {
    if (names.has(name)) throw new UsageError(`two sources are named "${name}", and one would replace the other`);
    names.add(name);
  }
}

/** A file finds its own name in a directory; a directory's contents must be sent to it. */
async function directoryName({ fs, call, options }: Context & { options: SyncOptions }, source: string) {
  const { http, followSymlinks } = options;
  const access = { ...call, http: { ...http, ...options.source?.http } };
  const hasDirectories = (await fs.capabilities(source, access)).directories !== 'none';
  if (!hasDirectories || (await fs.stat(source, { ...access, followSymlinks })).type !== 'directory') {
    return undefined;
  }
  const name = nameOf(parseUrl(source));
  if (/^\.{0,2}$/.test(name)) {
    throw new StorageError('INVALID_ARGUMENT', 'it has no name to go by; copy it alone, to a destination', {
      url: source,
    });
  }
  return name;
}

/** A local path stays as it was written, so that the service can check what `..` in it means. */
function inside(directory: string, name = ''): string {
  const at = parseUrl(directory);
  const isPath = at.scheme === 'file' && !/^file:/i.test(directory);
  return isPath ? `${directory}/${name}/` : at.child(name).asDirectory().href;
}

/** Whether one source is inside another. Sorted, such a one follows its holder directly. */
function nests(sources: readonly string[]): boolean {
  const sorted = sources.map((source) => parseUrl(source).asDirectory().href).sort();
  return sorted.some((href, index) => index > 0 && href.startsWith(sorted[index - 1] as string));
}

/** Whether a source lands on a place that holds an earlier one. Landing on a later one would replace it unread, and is refused. */
function landsOnEarlier(sources: readonly string[], target: string): boolean {
  const directory = parseUrl(target).asDirectory();
  const places = sources.map((source) => parseUrl(source));
  const landings = new Map(places.map((at, index) => [directory.child(nameOf(at)).asDirectory().href, index]));
  let lands = false;
  for (const [index, at] of places.entries()) {
    const { href } = at.asDirectory();
    const other = landings.get(href.slice(0, href.indexOf('/', directory.href.length) + 1)) ?? index;
    if (other < index)
      throw new UsageError(`${places[other]} would be written over the source ${at}; name that one first`);
    lands ||= other > index;
  }
  return lands;
}

function overlap(one: string | URL, other: string | URL): boolean {
  const [a, b] = [parseUrl(one).asDirectory().href, parseUrl(other).asDirectory().href];
  return a.startsWith(b) || b.startsWith(a);
}

/** A root is named for its archive or bucket. */
function nameOf(location: Location): string {
  return location.name || (location.container?.name ?? location.authority.replace(/^.*@/, ''));
}

/** Like `forEachOperand`, several at once. It settles only when all have, so that each can clean up. */
async function inLanes<Item>(context: Context, items: Item[], lanes: number, work: (item: Item) => Promise<void>) {
  const queue = items.values();
  const lane = () => forEachOperand(context, queue, work);
  const outcomes = await Promise.allSettled(Array.from({ length: Math.min(lanes, items.length) }, lane));
  for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
  return outcomes.every((outcome) => outcome.status === 'fulfilled' && outcome.value);
}

/**
 * After it has read a large directory, V8 takes each file's objects to be long-lived too, which costs 30 MB or more and a
 * tenth of the time.
 */
const KEEP_GARBAGE_YOUNG = '--no-allocation-site-pretenuring';
/** The pages of two listings live long enough to grow old, and V8 would let the heap reach four times what is alive. */
const GROW_HEAP_SLOWLY = '--heap-growing-percent=60';

/** Only the command does this. The library leaves the flags of its host alone. */
async function tuneV8(flag: string): Promise<void> {
  if (process.versions.bun || process.versions.deno) return;
  (await import('node:v8')).setFlagsFromString(flag);
}
