import type { Attributes } from '../../core/object.js';
import type { Reader } from '../../stream/reader.js';
import type { Found } from '../store/found.js';

/** An object of the source. */
export interface Item extends Found {
  /** Already open, as the first range was the probe. */
  reader?: Reader;
  /** Its `body` comes from memory, and can be had again. */
  isBuffered?: boolean;
}

/**
 * What the two sides have at one path of the destination. It has at least one of them.
 * A `dest` of the other kind than its `source`, file or directory, also comes in a pair of its own.
 */
export interface Pair {
  path: string;
  source?: Item;
  dest?: Found;
  /** The destination was not listed here, so that a missing `dest` shows nothing. */
  isUnlisted?: boolean;
  /** A file or link at the destination, where a renamed source needs a parent. */
  obstacle?: Found;
}

export type SourcePair = Pair & { source: Item };
export type DestPair = Pair & { dest: Found };

/** Copies a file or makes a link. With `swap`, it takes the place of a directory. */
export interface WriteStep {
  action: 'write';
  reason: 'missing' | 'changed' | 'always' | 'swap';
  pair: SourcePair;
}

/** Gives an unchanged file or link its source's mode or time. */
export interface UpdateStep {
  action: 'update';
  attributes: Attributes;
  pair: SourcePair;
}

/** The listings do not decide it: `look` at the destination, or `compare` the content, and then decide again. */
export interface InquiryStep {
  action: 'look' | 'compare';
  pair: SourcePair;
}

export interface SkipStep {
  action: 'skip';
  reason: 'exists' | 'unchanged' | 'unsupported' | 'unsafe' | 'vanished' | 'excluded';
  pair: SourcePair;
}

/** A directory of the source. One that is `excluded` is made only for what goes into it. */
export interface DirectoryStep {
  action: 'directory';
  reason: 'missing' | 'changed' | 'unchanged' | 'excluded' | 'swap';
  attributes: Attributes;
  pair: SourcePair;
}

/** A file and a directory want one path, and the one that is there may not go. */
export interface ConflictStep {
  action: 'conflict';
  pair: SourcePair;
}

/** For what only the destination has. `remove` is a proposal, for which the removal still wants proof. */
export interface ExtraStep {
  action: 'remove' | 'keep';
  pair: DestPair;
}

export type FileStep = WriteStep | UpdateStep | InquiryStep | SkipStep | ConflictStep;
export type Step = FileStep | DirectoryStep | ExtraStep;
