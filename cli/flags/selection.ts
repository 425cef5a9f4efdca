import type { Matcher } from '../../index.js';
import { type FlagGroup, flag } from '../command.js';
import { asUsage, toUrl } from '../operands.js';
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
  async options(flags: SelectionFlags, { fs, call }) {
    const { include, exclude, ignoreFile: ruleFiles, newer, older, minSize, maxSize } = flags;
    if ((include ?? exclude ?? ruleFiles ?? newer ?? older ?? minSize ?? maxSize) === undefined) return {};
    const { and, glob, ignoreFile, modified, not, sized } = await import('../../matchers/index.js');
    const matchers: Matcher[] = [];
    if (include) matchers.push(asUsage(() => glob(include), '--include'));
    if (exclude) matchers.push(asUsage(() => not(glob(exclude.flatMap(withContents))), '--exclude'));
    if ((newer ?? older) !== undefined) matchers.push(asUsage(() => modified({ after: newer, before: older })));
    if ((minSize ?? maxSize) !== undefined) matchers.push(asUsage(() => sized({ min: minSize, max: maxSize })));
    for (const file of ruleFiles ?? []) matchers.push(await ignoreFile(fs, toUrl(file), call));
    return { match: and(...matchers) };
  },
};

function withContents(pattern: string): string[] {
  return pattern === '' || pattern.endsWith('/') ? [pattern] : [pattern, `${pattern}/`];
}
