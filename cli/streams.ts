import { addAbortSignal } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { type CallOptions, parseUrl, type ReadOptions, type TransferOptions, type WriteOptions } from '../index.js';
import { type Context, UsageError } from './command.js';
import { BUCKET_OPTIONS, WRITE_OPTIONS } from './flags/content.js';
import { refuseOthers, STANDARD, toUrl } from './operands.js';
import { reportResult } from './report.js';
import { openInput } from './stdio.js';

const READ_OPTIONS = ['chunks', 'chunkSize', 'readAhead', 'start', 'size'];

/** Sends a file to standard output. */
export async function printFile(context: Context, url: string, options: TransferOptions): Promise<void> {
  const { fs, output } = context;
  const read: ReadOptions = oneSide(context, options, 'source', READ_OPTIONS, 'standard output');
  // Bars would be mixed with the data on a terminal, or with whatever the next program in a pipe prints.
  for await (const chunk of await fs.openURL(url, read)) await output.write(chunk);
}

/** Writes standard input to a file. */
export async function saveInput(context: Context, url: string, options: TransferOptions): Promise<void> {
  const { fs, output } = context;
  if (parseUrl(url).namesDirectory) throw new UsageError('standard input has no name, so the destination needs one');
  const write: WriteOptions = oneSide(context, options, 'dest', [...WRITE_OPTIONS], 'standard input');
  const { size = 0 } = await output.withProgress((bars) =>
    fs.upload(url, openInput(), { ...write, onProgress: process.stdin.isTTY ? undefined : bars?.track() }),
  );
  await reportResult(output, 'copied', { files: 1, bytes: size, skipped: 0, deleted: 0 });
}

/** Standard input, which ends with an error when the command is interrupted. */
export function standardInput({ signal }: CallOptions): AsyncIterable<Buffer> {
  return signal ? addAbortSignal(signal, openInput()) : openInput();
}

/** An operand that names a text file, as the library takes it. */
export async function textSource(operand: string, call: CallOptions) {
  return operand === STANDARD ? { name: 'standard input', content: await buffer(standardInput(call)) } : toUrl(operand);
}

/** A transfer's options as those of a plain read or write. */
function oneSide({ call }: Context, options: TransferOptions, side: 'source' | 'dest', own: string[], where: string) {
  const { [side]: forSide, resume: _resume, followSymlinks: _follow, ...rest } = options;
  refuseOthers(rest, [...Object.keys(call), 'http', ...BUCKET_OPTIONS, 'checksum', 'modify', ...own], where);
  const headers = { ...rest.http?.headers, ...forSide?.http?.headers };
  return forSide ? { ...rest, http: { ...rest.http, headers } } : rest;
}
