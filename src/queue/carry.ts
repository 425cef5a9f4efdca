import { throwIfAborted } from '../core/abort.js';
import { asStorageError, hasCode } from '../core/errors.js';
import { inLanes } from '../core/lanes.js';
import { baseName, type Location } from '../core/location.js';
import type { StorageObject } from '../core/object.js';
import type { ObjectEvent, ProgressEvent, TransferOptions } from '../core/options.js';
import { parseUrl } from '../core/parse-url.js';
import type { Service } from '../core/service.js';
import { type Job, type JobFile, type StoredOutcome, storedError } from './job.js';
import { checkAllowed, checkSendable, endsOf } from './places.js';

const LOOKUPS_AT_ONCE = 32;
const SECOND = 1000;

export interface Assignment {
  fs: Service;
  job: Job;
  /** Whether a worker may have begun it before. */
  isRedone: boolean;
  bases: readonly Location[] | undefined;
  /** The worker's own options. */
  call: TransferOptions & { signal: AbortSignal };
  onProgress(file: JobFile, progress: ProgressEvent['file']): void;
}

type Outcomes = Map<JobFile, StoredOutcome>;

/** Does one job by the service's own transfer. Resolves to an outcome for each of its files. */
export async function carry(assignment: Assignment): Promise<StoredOutcome[]> {
  const { job, bases, isRedone } = assignment;
  for (const root of [job.source, job.dest].map(parseUrl)) {
    checkSendable(root);
    checkAllowed(root, bases);
  }
  const outcomes: Outcomes = new Map();
  for (const file of bases ? job.files : []) {
    try {
      for (const at of Object.values(endsOf(job, file))) checkAllowed(at, bases);
    } catch (error) {
      outcomes.set(file, storedError(asStorageError(error)));
    }
  }
  const allowed = job.files.filter((file) => !outcomes.has(file));
  await transfer(assignment, job.action, allowed, { discardStaged: isRedone }, outcomes);
  if (isRedone) {
    await excuseOwnCopies(assignment, outcomes);
    if (job.action === 'move') await excuseMoved(assignment, outcomes);
  }
  return job.files.map((file) => outcomes.get(file) ?? { code: 'SOURCE_CHANGED', reason: 'it is no longer a file' });
}

/** Transfers some files of the job, and notes in `outcomes` what became of each. */
async function transfer(
  { fs, job, call, onProgress }: Assignment,
  action: Job['action'],
  files: readonly JobFile[],
  overrides: TransferOptions,
  outcomes: Outcomes = new Map(),
): Promise<Outcomes> {
  const [first] = files;
  if (!first) return outcomes;
  const byPath = new Map(files.map((file) => [file.path, file]));
  const fileAt = (path: string) => (job.inTree && byPath.get(path)) || first;
  const written = new Map<JobFile, number>();
  const failed = new Set<JobFile>();
  const onObject = (event: ObjectEvent) => {
    const { action, error, reason, object } = event;
    const isThere = reason === 'exists' || reason === 'unchanged';
    const file = fileAt(object.path);
    if (error) outcomes.set(file, storedError(error));
    else if (!failed.has(file) && (isThere || action !== 'skip'))
      outcomes.set(file, isThere ? reason : (written.get(file) ?? 0));
    if (error) failed.add(file);
    return overrides.dryRun ? undefined : call.onObject?.(event);
  };
  const source = parseUrl(job.source);
  // Should the one file be a directory or a link by now, nothing of it is taken.
  const isTheFile = Object.assign(({ type, url }: StorageObject) => type === 'file' && url === source.href, {
    prune: () => true,
  });
  const selection: TransferOptions = job.inTree
    ? { objects: files.map((file) => toObject(source, file)), rename: (path) => fileAt(path).to ?? path }
    : { match: isTheFile };
  try {
    const { dest, rename = selection.rename } = await destinationOf(fs, job, call);
    await fs[action](job.source, dest, {
      ...call,
      ...job.options,
      ...selection,
      rename,
      overwrite: job.overwrite,
      compare: job.compare,
      continueOnError: true,
      resume: false,
      onObject,
      onProgress({ file: progress }) {
        written.set(fileAt(progress.path), progress.bytes);
        onProgress(fileAt(progress.path), progress);
      },
      ...overrides,
    });
  } catch (error) {
    throwIfAborted(call.signal);
    if (!hasCode(error, 'INCOMPLETE')) for (const file of files) outcomes.set(file, storedError(asStorageError(error)));
  }
  return outcomes;
}

/** One file goes to exactly `dest`. Were a directory or a link to one there, the service would put the file inside. */
async function destinationOf(
  fs: Service,
  { dest, inTree }: Job,
  { signal }: Assignment['call'],
): Promise<{ dest: string; rename?: () => string }> {
  const at = parseUrl(dest);
  if (inTree || at.namesDirectory || (await fs.capabilities(dest, { signal })).directories !== 'real') return { dest };
  return { dest: at.parent.href, rename: () => at.name };
}

function toObject(source: Location, { to, ...listed }: JobFile): StorageObject {
  return { ...listed, type: 'file', name: baseName(listed.path), url: source.child(listed.path).href };
}

/** What stands in a file's way may be the earlier attempt's copy. If it has the same content, the file is finished off. */
async function excuseOwnCopies(assignment: Assignment, outcomes: Outcomes): Promise<void> {
  const { action, files, options } = assignment.job;
  const isConditional = options.ifAbsent || options.ifVersion !== undefined;
  const blocked = files.filter((file) => {
    const code = codeOf(outcomes.get(file));
    return outcomes.get(file) === 'exists' || (isConditional && /^(ALREADY_EXISTS|PRECONDITION_FAILED)$/.test(code));
  });
  const freely = { ifAbsent: false, ifVersion: undefined };
  const comparison = { ...freely, dryRun: true, overwrite: 'changed', compare: 'content' } as const;
  const compared = await transfer(assignment, 'copy', blocked, comparison);
  const same = blocked.filter((file) => compared.get(file) === 'unchanged');
  if (action === 'move') await transfer(assignment, action, same, { ...freely, overwrite: 'always' }, outcomes);
  else for (const file of same) outcomes.set(file, file.size ?? 0);
}

/** A source that is gone was moved by the earlier attempt, if the destination holds what was listed. */
async function excuseMoved(assignment: Assignment, outcomes: Outcomes): Promise<void> {
  const gone = assignment.job.files.filter((file) => codeOf(outcomes.get(file)) === 'NOT_FOUND');
  await inLanes(gone, LOOKUPS_AT_ONCE, async (file) => {
    if (await wasMoved(assignment, file).catch(() => false)) outcomes.set(file, file.size ?? 0);
  });
  throwIfAborted(assignment.call.signal);
}

async function wasMoved({ fs, job, call: { onObject, ...call } }: Assignment, file: JobFile): Promise<boolean> {
  const { from, to } = endsOf(job, file);
  const copy = await fs.stat(to.href, call);
  if (copy.type !== 'file' || copy.size !== file.size || (await fs.exists(from.href, call))) return false;
  const { attributes, timePrecision = 0 } = await fs.capabilities(to.href, call);
  const lead = Number(copy.modified) - Number(job.options.modified ?? file.modified);
  // A store that cannot keep the source's time shows that of the upload.
  return (attributes?.includes('modified') ? Math.abs(lead) : -lead) < Math.max(SECOND, timePrecision);
}

function codeOf(outcome: StoredOutcome | undefined): string {
  return typeof outcome === 'object' ? outcome.code : '';
}
