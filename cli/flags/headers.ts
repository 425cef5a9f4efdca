import { type CallOptions, parseUrl, type TransferOptions } from '../../index.js';
import { type FlagGroup, flag, UsageError } from '../command.js';
import { STANDARD, toUrl } from '../operands.js';
import { each } from './values.js';

export const HEADER_FLAG = flag('-H, --header <line>', '"Name: value", for the one HTTP server in the command', each);

/** For a command whose operands are URLs. */
export const headers: FlagGroup<CallOptions> = {
  title: 'Connecting',
  flags: [HEADER_FLAG],
  options: ({ header }: { header?: string[] }, { args }) => headerOptions('--header', header, args),
};

/** For a command whose operands are sources and then a destination. */
export const sideHeaders: FlagGroup<TransferOptions> = {
  title: 'Connecting',
  flags: [
    flag('--source-header <line>', 'a header for the source alone', each),
    flag('--dest-header <line>', 'a header for the destination alone', each),
  ],
  options({ sourceHeader, destHeader }: { sourceHeader?: string[]; destHeader?: string[] }, { args }) {
    const sources = args.slice(0, Math.max(1, args.length - 1));
    return {
      source: headerOptions('--source-header', sourceHeader, sources),
      dest: headerOptions('--dest-header', destHeader, args.slice(sources.length)),
    };
  },
};

/** Headers often hold credentials, so they are refused unless `urls` have exactly one HTTP origin. */
export function headerOptions(
  name: string,
  lines: readonly string[] | undefined,
  urls: readonly string[],
): CallOptions {
  if (!lines) return {};
  const origins = [...new Set(urls.flatMap(originOf))];
  if (origins.length === 0) throw new UsageError(`${name} is for an http(s) URL, and there is none`);
  if (origins.length > 1) {
    const remedy = 'give each its own in --config, or in a copy with --source-header and --dest-header';
    throw new UsageError(`${name} would go to both ${origins[0]} and ${origins[1]}; ${remedy}`);
  }
  const values = new Map<string, string>();
  for (const line of lines) {
    const [, field, value = ''] = /^([\w!#$%&'*+.^`|~-]+):[ \t]*(.*?)[ \t]*$/.exec(line) ?? [];
    if (!field) throw new UsageError(`${name} must have the form "Name: value", on one line`);
    const key = field.toLowerCase();
    values.set(key, values.has(key) ? `${values.get(key)}${key === 'cookie' ? ';' : ','} ${value}` : value);
  }
  return { http: { headers: Object.fromEntries(values) } };
}

function originOf(operand: string): string[] {
  if (operand === STANDARD) return [];
  let location = parseUrl(toUrl(operand));
  while (location.container) location = location.container;
  return /^https?$/.test(location.scheme) ? [new URL(location.href).origin] : [];
}
