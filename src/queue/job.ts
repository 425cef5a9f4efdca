// What is stored in Redis. Both sides check what they read, and docs/queue.md gives the format.
import type { DelegatedFile, FileOutcome } from '../core/delegate.js';
import { ERROR_CODES, type ErrorCode, messageOf, StorageError } from '../core/errors.js';
import type { TransferOptions } from '../core/options.js';
import * as is from '../core/schema.js';

export const JOB_VERSION = 1;

const whole = is.integer(0);

/** The plain options that a job can hold. The worker's service checks their values further. */
export const SENT_OPTIONS = {
  retries: whole,
  retryDelay: is.milliseconds,
  timeout: is.milliseconds,
  concurrency: whole,
  chunks: whole,
  chunkSize: whole,
  readAhead: whole,
  partSize: whole,
  start: is.rule('a whole number', Number.isSafeInteger),
  size: whole,
  checksum: is.string,
  followSymlinks: is.boolean,
  mode: whole,
  modified: is.date,
  contentType: is.string,
  contentEncoding: is.string,
  cacheControl: is.string,
  contentDisposition: is.string,
  contentLanguage: is.string,
  expires: is.date,
  metadata: is.stringRecord,
  tags: is.stringRecord,
  dropUnsupported: is.boolean,
  ifAbsent: is.boolean,
  ifVersion: is.string,
};

export type JobOptions = Pick<TransferOptions, Exclude<keyof typeof SENT_OPTIONS, 'start'>> & { start?: number };

/** A file as it was listed. */
export interface JobFile {
  path: string;
  /** Its path under the destination, if that is another. */
  to?: string;
  size?: number;
  version?: string;
  modified?: Date;
  mode?: number;
}

/** One batch. */
export interface Job extends Pick<DelegatedFile, 'inTree' | 'overwrite' | 'compare'> {
  version: typeof JOB_VERSION;
  action: 'copy' | 'move';
  /** Directories, or without `inTree` the one file and its place. */
  source: string;
  dest: string;
  options: JobOptions;
  files: JobFile[];
  /** Redis lost this job, so a worker may have begun it. */
  resent?: boolean;
}

/** What became of a file: the bytes written, why it was skipped, or its error. */
export type StoredOutcome = number | 'exists' | 'unchanged' | { code: ErrorCode; reason: string; url?: string };

/** A file's index in its job, its bytes so far, and whether it is done. */
export type StoredProgress = [index: number, bytes: number, done: boolean];

const REQUIRED: is.SchemaOf<Omit<Job, 'resent'>> = {
  version: is.oneOf(JOB_VERSION),
  action: is.oneOf('copy', 'move'),
  source: is.string,
  dest: is.string,
  inTree: is.boolean,
  overwrite: is.oneOf('always', 'never', 'changed'),
  compare: is.oneOf('time', 'content'),
  options: is.group(SENT_OPTIONS),
  files: is.listOf(is.rule('an object with a path', (file) => is.isRecord(file) && is.string.accepts(file.path))),
};

const FILE: is.SchemaOf<JobFile> = {
  path: is.string,
  to: is.string,
  size: whole,
  version: is.string,
  modified: is.date,
  mode: whole,
};

/** Checks a job's JSON, which anyone who can reach Redis may have written. */
export function parseJob(data: unknown): Job {
  if (!is.isRecord(data) || data.version !== JOB_VERSION) {
    throw new StorageError('UNSUPPORTED', `this worker takes only jobs of version ${JOB_VERSION}`);
  }
  const files = Array.isArray(data.files) ? data.files.map(withDates) : data.files;
  const fields: Record<string, unknown> = { ...data, options: withDates(data.options), files };
  try {
    is.checkOptions(fields, { ...REQUIRED, resent: is.boolean });
    const missing = Object.keys(REQUIRED).find((name) => fields[name] === undefined);
    if (missing) throw new Error(`"${missing}" is missing`);
    const job = fields as unknown as Job;
    for (const file of job.files) is.checkOptions(file, FILE, 'files.');
    if (!job.inTree && job.files.length !== 1) throw new Error('outside a tree, it must have one file');
    if (new Set(job.files.map(({ path }) => path)).size < job.files.length) throw new Error('a path comes twice');
    return job;
  } catch (error) {
    throw new StorageError('INVALID_ARGUMENT', `the job is malformed: ${messageOf(error)}`);
  }
}

function withDates(value: unknown): unknown {
  if (!is.isRecord(value)) return value;
  const dates = ['modified', 'expires'].filter((name) => typeof value[name] === 'string');
  return { ...value, ...Object.fromEntries(dates.map((name) => [name, new Date(value[name] as string)])) };
}

export function storedError({ code, message, url }: StorageError): StoredOutcome {
  return { code, reason: url === undefined ? message : message.replace(`${url}: `, ''), url };
}

/** Whatever is not plainly a success is a failure. */
export function parseOutcome(stored: unknown): FileOutcome {
  if (whole.accepts(stored)) return { bytes: stored as number };
  if (stored === 'exists' || stored === 'unchanged') return { skipped: stored };
  const { code, reason, url } = is.isRecord(stored) ? stored : ({} as Record<string, unknown>);
  const known = ERROR_CODES.find((each) => each === code);
  if (!known || typeof reason !== 'string') {
    return { error: new StorageError('CORRUPT', "the worker's report does not say what became of this file") };
  }
  return { error: new StorageError(known, reason, { url: typeof url === 'string' ? url : undefined }) };
}

export function parseProgress(stored: unknown): StoredProgress[] {
  const isEntry = (entry: unknown) => Array.isArray(entry) && whole.accepts(entry[0]) && whole.accepts(entry[1]);
  return Array.isArray(stored) ? stored.filter(isEntry) : [];
}

/** `undefined` for what is absent or is not JSON. */
export function parseJson(text: string | null | undefined): unknown {
  try {
    return JSON.parse(text ?? '');
  } catch {
    return undefined;
  }
}
