import { corrupt, type Member } from '../format.js';
import { pathOf } from '../paths.js';
import type { Extent } from './content.js';
import type { Header } from './header.js';

/** An entry of a tar. */
export interface TarMember extends Member {
  /** As stored. */
  name: string;
  /** All its blocks, with the headers that describe it. */
  start: number;
  end: number;
  /** Its own data or, for a hard link, its target's. */
  data: Extent;
  /** For a hard link: the member that it names. */
  target?: TarMember;
}

const UNREADABLE: Record<string, string> = {
  3: 'it is a character device',
  4: 'it is a block device',
  6: 'it is a named pipe',
  M: 'it is continued from another volume',
};
/** Global pax headers and volume labels, which an edit keeps and a listing hides. */
const HIDDEN = 'gV';
/** A directory, and one of GNU's incremental dumps. */
const DIRECTORIES = '5D';
/** A plain and a contiguous file. With a final slash, either is a directory. */
const FILES = '07';
const HARD_LINK = '1';
const SYMLINK = '2';

/** Whether the size in a header of this kind is of data that follows. */
export const hasData = (kind: string): boolean => kind !== HARD_LINK && kind !== '5';

/** Some tools give a size to a link, a device or an old-style directory, and yet store no data for it. */
export const needsNoData = ({ kind, name }: Header): boolean =>
  '2346'.includes(kind) || (FILES.includes(kind) && name.endsWith('/'));

/** `earlier` holds the latest member at each path so far. */
export function toMember(
  { name, spelling, linkName, kind, mode, mtime }: Header,
  { start, end, data, version }: Pick<TarMember, 'start' | 'end' | 'data' | 'version'>,
  earlier: ReadonlyMap<string, TarMember>,
): TarMember {
  const modified = new Date(mtime * 1000);
  const isDirectory = DIRECTORIES.includes(kind) || (FILES.includes(kind) && name.endsWith('/') && data.size === 0);
  const member: TarMember = {
    path: HIDDEN.includes(kind) ? '' : pathOf(name),
    type: isDirectory ? 'directory' : 'file',
    size: data.size,
    mode,
    modified: Number.isNaN(modified.getTime()) ? undefined : modified,
    version,
    name,
    // To tar, a directory `a/` is the next version of a file `a`.
    spelling: isDirectory ? pathOf(spelling) : spelling,
    start,
    end,
    data,
    unreadable: UNREADABLE[kind],
    sparse: data.pieces !== undefined,
  };
  if (member.path === '' && data.size > 0 && member.type === 'file' && !HIDDEN.includes(kind)) {
    throw corrupt('an entry of the tar has no name');
  }
  if (kind === SYMLINK) return { ...member, type: 'symlink', linkTarget: linkName };
  if (kind !== HARD_LINK) return member;
  const target = earlier.get(pathOf(linkName));
  if (!target || target.type === 'directory') {
    return { ...member, unreadable: `it is a hard link to ${JSON.stringify(linkName)}, which is no earlier file` };
  }
  const { type, size, linkTarget, unreadable, sparse } = target;
  return { ...member, type, size, linkTarget, unreadable, sparse, data: target.data, target };
}
