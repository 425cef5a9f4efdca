import { StorageError } from '../../../src/core/errors.js';
import { KIB } from '../../../src/core/options.js';
import { oneLine, refusal, STATUS, sourceChanged } from '../errors.js';
import type { Command } from './command.js';

const OK = '\0';
const LONGEST_RECORD = 8 * KIB;

/** Sends one file to `scp -t`. `name` must hold no newline. */
export async function sendFile(sink: Command, name: string, data: Uint8Array, mode: number): Promise<void> {
  // The sink would take the content for records if it refused the file, so that much is worth a round trip.
  sink.send(`C${mode.toString(8).padStart(4, '0')} ${data.length} ${name}\n`);
  await expectOk(sink);
  await expectOk(sink);
  await sink.write(data);
  sink.send(OK);
  await expectOk(sink);
  await sink.finish();
}

/** Reads the start of `scp -f`'s answer, and accepts only the one file that was asked for. */
export async function expectFile(source: Command, name: string, size: number): Promise<void> {
  source.send(OK.repeat(3));
  const kind = await readKind(source);
  const record = await readLine(source);
  const [, announcedSize, announcedName] = /^[0-7]{4} (\d+) (.*)$/s.exec(record) ?? [];
  if (kind !== 'C' || announcedName !== name) throw notAskedFor(kind + record);
  if (Number(announcedSize) !== size) throw sourceChanged();
}

/** After a file's content: the source must vouch for it, and send nothing more. */
export async function expectEnd(source: Command): Promise<void> {
  await expectOk(source);
  const more = await source.read(LONGEST_RECORD);
  if (more) throw notAskedFor(more.toString());
}

async function expectOk(command: Command): Promise<void> {
  const kind = await readKind(command);
  if (kind !== OK) throw notAskedFor(kind);
}

/** The first byte of a record. It throws for the records that report an error. */
async function readKind(command: Command): Promise<string> {
  const kind = (await command.read(1))?.toString('latin1');
  if (kind === '\x01' || kind === '\x02') throw refusal(STATUS.failure, await readLine(command));
  if (kind !== undefined) return kind;
  await command.finish();
  throw new StorageError('UNAVAILABLE', "the server's scp ended early");
}

async function readLine(command: Command): Promise<string> {
  return (await command.readUntil('\n', LONGEST_RECORD))?.toString() ?? '';
}

function notAskedFor(record: string): StorageError {
  return new StorageError('CORRUPT', `the server's scp sent something that was not asked for (${oneLine(record)})`);
}
