import type { StorageError } from './errors.js';
import type { StorageObject } from './object.js';

/**
 * Carries the files of a transfer in the service's place, as `afs-ts/queue` does. The service still lists, matches and
 * counts, and once every file is settled it sees to links, deletions and directories.
 */
export interface Delegate {
  /** Takes a file, and resolves when it can take another. In a move, deleting the source is part of its work. */
  add(file: DelegatedFile): Promise<void>;
  /** Resolves when every file that it has taken is settled. */
  drain(): Promise<void>;
}

/** A file that is to be carried. */
export interface DelegatedFile {
  object: StorageObject;
  dest: { url: string; path: string };
  /** False if the transfer's source is this file. */
  inTree: boolean;
  /** What is left to decide: `always` if the listings have already shown a change. */
  overwrite: 'always' | 'never' | 'changed';
  compare: 'time' | 'content';
  /** Reports progress. */
  reached(bytes: number, done: boolean): void;
  /** Call it once. If it rejects, the transfer must stop. */
  settle(outcome: FileOutcome): Promise<void>;
}

/** A file was written, skipped, or failed. */
export type FileOutcome = { bytes: number } | { skipped: 'exists' | 'unchanged' } | { error: StorageError };
