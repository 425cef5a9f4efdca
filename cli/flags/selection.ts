import type { Matcher, StorageObject } from '../../index.js';
import { type FlagGroup, flag } from '../command.js';
import { asUsage, toUrl } from '../operands.js';
import type { Output } from '../output.js';
import { each, size } from './values.js';

interface SelectionFlags {
  include?: string[];
  exclude?: string[];
  ignoreFile?: string[];
  newer?: string;
  older?: string;
  minSize?: number;
  maxSize?: number;
}

/** A file is chosen if it passes all of these. */
export const selection: FlagGroup<{ match?: Matcher }> = {
  title: 'Choosing files',
  flags: [
    flag('--include <glob>', 'only what matches one of these', each),
    flag('--exclude <glob>', 'not what matches, nor what is inside it', each),
    flag('--ignore-file <file>', 'not what these gitignore rules exclude', each),
    flag('--newer <when>', 'only what changed after a date, or within an age such as 2d'),
    flag('--older <when>', 'only what last changed before it'),
    flag('--min-size <size>', 'only files of this size or more', size),
    flag('--max-size <size>', 'only files of this size or less', size),
  ],
  async options(flags: SelectionFlags, { fs, call, output }) {
    const { include, exclude, ignoreFile: ruleFiles, newer, older, minSize, maxSize } = flags;
    if ((include ?? exclude ?? ruleFiles ?? newer ?? older ?? minSize ?? maxSize) === undefined) return {};
    const { and, glob, ignoreFile, modified, not, sized } = await import('../../matchers/index.js');
    const matchers: Matcher[] = [];
    if (include) matchers.push(asUsage(() => glob(include), '--include'));
    if (exclude) matchers.push(asUsage(() => not(glob(exclude.flatMap(withContents))), '--exclude'));
    if ((newer ?? older) !== undefined) matchers.push(asUsage(() => modified({ after: newer, before: older })));
    if ((minSize ?? maxSize) !== undefined) matchers.push(asUsage(() => sized({ min: minSize, max: maxSize })));
    for (const file of ruleFiles ?? []) matchers.push(await ignoreFile(fs, toUrl(file), call));
    return { match: warningOfNone(and(...matchers), flags, output) };
  },
};

/** The same matcher, with a final warning that stands until it has chosen a file. */
function warningOfNone(match: Matcher, { include, exclude }: SelectionFlags, { finalWarnings }: Output): Matcher {
  const advice =
    include && exclude
      ? '--exclude wins over --include in any order, and --include alone already leaves out the rest'
      : `a file must pass them all, by its path from the directory that is named${include ? ', and --include DIR/ takes all that is in DIR' : ''}`;
  const warning = `the filters chose no file; ${advice}`;
  // An empty directory is no fault of the filters. But what --include rules out may not even be listed.
  if (include) finalWarnings.add(warning);
  let hasChosen = false;
  const watched = (object: StorageObject) => {
    const isChosen = match(object);
    if (hasChosen) return isChosen;
    hasChosen = isChosen && object.type !== 'directory';
    if (hasChosen) finalWarnings.delete(warning);
    else if (!isChosen) finalWarnings.add(warning);
    return isChosen;
  };
  return Object.assign(watched, match);
}

function withContents(pattern: string): string[] {
  return pattern === '' || pattern.endsWith('/') ? [pattern] : [pattern, `${pattern}/`];
}
