// What two descriptions show about a copy, with no I/O.
import { hash } from 'node:crypto';
import type { Capabilities } from '../../core/manager.js';
import type { Attributes } from '../../core/object.js';
import { carriedMode } from '../store/attributes.js';
import type { Found } from '../store/found.js';
import type { Rules } from './rules.js';

const SECOND = 1000;

export type Verdict = 'same' | 'changed' | 'unsure';

/** Whether a copy has its source's content, as far as the listings tell. */
export function compareListings(source: Found, dest: Found, rules: Rules): Verdict {
  const [from, to] = [source.object, dest.object];
  if (from.type !== to.type) return 'changed';
  if (from.type === 'symlink') return from.linkTarget === to.linkTarget ? 'same' : 'changed';
  const keepsSize = rules.modifiers.length === 0;
  if (keepsSize && from.size !== undefined && from.size !== to.size) return 'changed';
  const hasSameMd5 = haveMd5s(source, dest, rules) && source.likelyMd5 === dest.likelyMd5;
  if (rules.compare === 'content') return hasSameMd5 ? 'same' : 'unsure';

  const time = (rules.forced.modified ?? from.modified)?.getTime();
  const stored = to.modified?.getTime();
  if (time === undefined || stored === undefined || (keepsSize && from.size === undefined)) return 'changed';
  if (keepsTimes(rules.dest)) {
    if (!isSameTime(time, stored, rules)) return 'changed';
    // All times that are out of the store's range look alike there.
    if (nearestKept(time, rules.dest) !== time) return 'unsure';
    return !hasSameMd5 && mayBeReuploaded(source, dest, rules) ? 'unsure' : 'same';
  }
  // The copy has the time of its upload. Only a clock that users cannot set shows that the source is older.
  if (hasSameMd5) return 'same';
  if (source.changed !== undefined)
    return Math.max(source.changed, source.parentChanged ?? 0) < stored ? 'same' : 'unsure';
  return rules.dest.stamps || haveMd5s(source, dest, rules) ? 'unsure' : compareWithUpload(source, dest, rules);
}

/** A source that has only the second of its upload may have been uploaded again, after its copy, within that second. */
function mayBeReuploaded(source: Found, dest: Found, rules: Rules): boolean {
  const uploaded = Number(source.object.modified);
  // A bucket that keeps times shows the upload's for an object that was given none.
  const mayBeUploadTime = rules.source.directories === 'prefixes' || !keepsTimes(rules.source);
  if (!mayBeUploadTime || uploaded % SECOND !== 0) return false;
  // Where the copy does not show when it was made, only the last minute is in doubt.
  return dest.changed === undefined ? Date.now() - uploaded < 60 * SECOND : dest.changed - uploaded < 2 * SECOND;
}

/** The last resort, where a copy has only the time of its upload: is the source newer than that? */
export function compareWithUpload(source: Found, dest: Found, rules: Rules): Verdict {
  const time = source.changed ?? Number(source.object.modified);
  const uploaded = Number(dest.object.modified);
  if (time < uploaded) return 'same';
  // Within one step of the clock either may have come first, and a date in the future is newer than every upload.
  return time < uploaded + precisionOf(uploaded, rules.dest) || time > Date.now() ? 'unsure' : 'changed';
}

/** The mode and time that a copy should be given, if it has others. */
export function staleAttributes(source: Found, dest: Found, rules: Rules): Attributes | undefined {
  const [from, to] = [source.object, dest.object];
  const kept = rules.dest.attributes;
  const isDirectory = from.type === 'directory';
  // A prefix has no attributes but its marker's, and few servers can set the time of a link.
  if (isDirectory ? rules.dest.directories !== 'real' : from.type === 'symlink' && !rules.dest.local) return undefined;
  const forced = from.type === 'file' ? rules.forced : {};
  const mode = forced.mode ?? carriedMode(rules.source, from);
  const modified = forced.modified ?? from.modified;
  const bits = isDirectory && !rules.source.untrusted ? 0o7777 : 0o777;
  const hasMode = from.type !== 'symlink' && mode !== undefined && kept?.includes('mode');
  // A bucket's object may have been given no mode, while a server that shows none may never do so.
  const modeDiffers =
    hasMode && (to.mode === undefined ? rules.dest.directories === 'prefixes' : ((mode ^ to.mode) & bits) !== 0);
  const timeDiffers =
    modified && to.modified && keepsTimes(rules.dest) && !isSameTime(modified.getTime(), to.modified.getTime(), rules);
  if (!modeDiffers && !timeDiffers) return undefined;
  return { ...(modeDiffers && { mode }), ...(timeDiffers && { modified }) };
}

/** Stands for one version of a source file, on its copy in a store that keeps no times. */
export function stampOf({ object: { size, version, modified }, changed }: Found): string {
  return hash('sha256', JSON.stringify([size, version ?? modified, changed]), 'base64url').slice(0, 22);
}

export function keepsTimes({ attributes }: Capabilities): boolean {
  return attributes?.includes('modified') ?? false;
}

export function haveMd5s(source: Found, dest: Found, { needsBytes }: Rules): boolean {
  return !needsBytes && source.likelyMd5 !== undefined && dest.likelyMd5 !== undefined;
}

function isSameTime(time: number, stored: number, { source, dest }: Rules): boolean {
  const precision = Math.max(precisionOf(time, source), precisionOf(stored, dest));
  // A millisecond can be lost on the way through a system call's floating-point seconds.
  return Math.abs(nearestKept(time, dest) - stored) < Math.max(2, precision);
}

function nearestKept(time: number, { timeRange }: Capabilities): number {
  return timeRange ? Math.min(Math.max(time, timeRange[0]), timeRange[1]) : time;
}

/** A time shows its own precision better than its store can, as a disk may keep fractions or none. */
function precisionOf(time: number, { timePrecision = 0 }: Capabilities): number {
  return time % SECOND === 0 ? Math.max(SECOND, timePrecision) : 1;
}
