import type { CallOptions, TransferOptions } from '../../index.js';
import { type FlagGroup, flag, UsageError } from '../command.js';
import { outermost, STANDARD, toUrl } from '../operands.js';
import { each } from './values.js';

export const HEADER_FLAG = flag('-H, --header <line>', '"Name: value", for the one HTTP server in the command', each);

/** For a command that reads or writes http(s) URLs. */
export const netrc: FlagGroup<CallOptions> = {
  title: 'Connecting',
  flags: [flag('--netrc', 'http: take passwords from ~/.netrc, or the file in $NETRC')],
  options: ({ netrc }: { netrc?: boolean }) => ({ http: { netrc } }),
};

/** For a command whose operands are URLs. */
export const headers: FlagGroup<CallOptions> = {
  title: 'Connecting',
  flags: [HEADER_FLAG, ...netrc.flags],
  options: ({ header, netrc }: { header?: string[]; netrc?: boolean }, { args }) => ({
    http: { ...headerOptions('--header', header, args).http, netrc },
  }),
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

interface NamingFlags extends Pick<TransferOptions, 'extract' | 'overwrite'> {
  remoteName?: boolean;
  netrc?: boolean;
  header?: string[];
  sourceHeader?: string[];
}

/** For `cp`. */
export const remoteName: FlagGroup<TransferOptions> = {
  title: 'Flags',
  flags: [flag('--remote-name', "save a file under the name in the server's Content-Disposition")],
  async options(flags: NamingFlags, { fs, args, call }) {
    if (!flags.remoteName) return {};
    const [source] = args;
    if (args.length > 2 || args.includes(STANDARD) || flags.extract) {
      throw new UsageError('--remote-name is for one file that is saved as it is');
    }
    const lines = [...(flags.header ?? []), ...(flags.sourceHeader ?? [])];
    const given = originOf(source).length > 0 ? headerOptions('--header', lines, [source]) : {};
    const http = { ...call.http, ...given.http, netrc: flags.netrc };
    const name = fileNameIn((await fs.stat(toUrl(source), { ...call, http })).contentDisposition ?? '');
    // The user has not chosen this name, so what has it is not replaced unasked.
    return name ? { rename: () => name, ifAbsent: flags.overwrite === undefined || undefined } : {};
  },
};

/** The name in a Content-Disposition, without directories, and without the dots that would hide it. */
function fileNameIn(disposition: string): string | undefined {
  const pairs = disposition.matchAll(/(?:^|;)\s*([\w*]+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^;]*))/g);
  const values = new Map(
    Array.from(pairs, ([, key, quoted, bare]) => [key?.toLowerCase(), quoted?.replace(/\\(["\\])/g, '$1') ?? bare]),
  );
  const [, charset, encoded] = /^(utf-8|iso-8859-1)'[^']*'(.+)/i.exec(values.get('filename*') ?? '') ?? [];
  const bytes = encoded?.replace(/%([\da-f]{2})/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
  const decoded = bytes && /utf/i.test(charset ?? '') ? String(Buffer.from(bytes, 'latin1')) : bytes;
  const last = (decoded ?? values.get('filename'))?.split(/[/\\]/).at(-1);
  return last?.replace(/\p{Control}/gu, '').replace(/^[.\s]+|\s+$/g, '');
}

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
  const location = outermost(toUrl(operand));
  return /^https?$/.test(location.scheme) ? [new URL(location.href).origin] : [];
}
