// From a pair and the rules to a step, with no I/O. docs/transfers.md gives this as a table.

import { staysInside } from '../../core/containment.js';
import { whyUnusable } from '../../core/windows-paths.js';
import { carriedMode, supported } from '../store/attributes.js';
import { type Found, isDirectory } from '../store/found.js';
import { compareListings, staleAttributes } from './changes.js';
import type { Rules } from './rules.js';
import type { DestPair, FileStep, Pair, SourcePair, Step } from './steps.js';

export function decide(pair: Pair, rules: Rules): Step {
  if (!pair.source) return { action: mayGo(pair.dest as Found, rules) ? 'remove' : 'keep', pair: pair as DestPair };
  return (isDirectory(pair.source) ? decideDirectory : decideFile)(pair as SourcePair, rules);
}

/** For a file or link. */
export function decideFile(pair: SourcePair, rules: Rules): FileStep {
  const { source, dest } = pair;
  const { overwrite } = rules;
  if (source.excluded) return { action: 'skip', reason: 'excluded', pair };
  if (source.vanished) return { action: 'skip', reason: 'vanished', pair };
  if (!canCarry(source, rules) || !canName(pair.path, rules)) return { action: 'skip', reason: 'unsupported', pair };
  if (isSkippedAsUnsafe(pair, rules)) return { action: 'skip', reason: 'unsafe', pair };
  if (pair.isUnlisted && (overwrite !== 'always' || source.dangling)) return { action: 'look', pair };
  if (!dest) return { action: 'write', reason: pair.isUnlisted ? 'always' : 'missing', pair };
  // What is there may be the only copy of what the link led to.
  if (source.dangling && dest.object.type !== 'symlink') return { action: 'skip', reason: 'vanished', pair };
  if (isDirectory(dest)) {
    if (rules.dest.directories !== 'real') return { action: 'write', reason: 'missing', pair };
    return maySwap(dest, rules) ? { action: 'write', reason: 'swap', pair } : { action: 'conflict', pair };
  }
  if (overwrite === 'always') return { action: 'write', reason: 'always', pair };
  if (overwrite === 'never') return { action: 'skip', reason: 'exists', pair };
  const verdict = compareListings(source, dest, rules);
  const hasChecksum = (rules.checksums.source ?? rules.checksums.dest) !== undefined;
  if (verdict === 'unsure' || (verdict === 'same' && hasChecksum)) return { action: 'compare', pair };
  return decideCompared(pair, verdict === 'changed', rules);
}

/** For a file or link of which it is known whether its content differs. */
export function decideCompared(pair: SourcePair, hasChanged: boolean, rules: Rules): FileStep {
  if (hasChanged) return { action: 'write', reason: 'changed', pair };
  const attributes = staleAttributes(pair.source, pair.dest as Found, rules);
  if (attributes && rules.dest.updates) return { action: 'update', attributes, pair };
  // A new copy is too dear for a time alone.
  if (attributes?.mode !== undefined) return { action: 'write', reason: 'changed', pair };
  return { action: 'skip', reason: 'unchanged', pair };
}

function decideDirectory(pair: SourcePair, rules: Rules): Step {
  const { source, dest } = pair;
  const { mode, modified } = source.object;
  const attributes = supported(rules.dest, { mode: carriedMode(rules.source, { type: 'directory', mode }), modified });
  const step = { action: 'directory', attributes, pair } as const;
  if (source.excluded) return { ...step, reason: 'excluded' };
  if (!dest) return { ...step, reason: 'missing' };
  if (isDirectory(dest)) return { ...step, reason: staleAttributes(source, dest, rules) ? 'changed' : 'unchanged' };
  if (rules.dest.directories !== 'real') return { ...step, reason: 'missing' };
  if (maySwap(dest, rules)) return { ...step, reason: 'swap' };
  // Whether a link may be written through depends on where it leads.
  return dest.object.type === 'symlink' ? { ...step, reason: 'unchanged' } : { action: 'conflict', pair };
}

function canCarry({ unreadable, object }: Found, { isTree, dest }: Rules): boolean {
  return unreadable ? !isTree : object.type !== 'symlink' || dest.holdsLinks;
}

/** One file is not skipped for its name, but refused by the store. */
export function canName(path: string, { isTree, dest }: Rules): boolean {
  return !(isTree && dest.windowsNames && whyUnusable(path));
}

function isSkippedAsUnsafe({ path, source: { object } }: SourcePair, { unsafeLinks, isTree }: Rules): boolean {
  return unsafeLinks === 'skip' && isTree && object.linkTarget !== undefined && !staysInside(path, object.linkTarget);
}

function mayGo({ excluded, pruned, failure }: Found, { deletes }: Rules): boolean {
  return deletes && !excluded && !pruned && !failure;
}

function maySwap(dest: Found, rules: Rules): boolean {
  return mayGo(dest, rules) && rules.dest.swaps && rules.overwrite !== 'never';
}
