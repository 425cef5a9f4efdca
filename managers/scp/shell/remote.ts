import { posix } from 'node:path';
import { hasCode, StorageError } from '../../../src/core/errors.js';
import { baseName } from '../../../src/core/location.js';
import type { Reply } from '../../../src/core/manager.js';
import type { Attributes } from '../../../src/core/object.js';
import type { Pace } from '../pace.js';
import {
  type Caller,
  type Child,
  type Creation,
  checkGrown,
  checkReadable,
  checkUnchanged,
  patiently,
  type Remote,
  type RemoteEntry,
  spanOf,
  toEntry,
  toSeconds,
  type Wanted,
} from '../remote.js';
import type { Command } from './command.js';
import { inPieces, type Piece } from './pieces.js';
import { expectEnd, expectFile, sendFile } from './scp-protocol.js';
import { DENIED, MISSING, type Script, sh } from './script.js';
import type { Shell } from './shell.js';

const STAT_LINE = /\/([0-9a-f]+) (\d+) (-?\d+)\/\n$/i;
const LISTING_LINE = /\.\/([^/]+)\/([0-9a-f]+ \d+ -?\d+)?\/\n/giy;

/** The file operations without SFTP: scp carries whole files, and shell commands do what scp cannot. */
export class ShellRemote implements Remote {
  readonly renameReplaces = true;
  readonly knowsLinks = true;
  readonly reopens = true;

  constructor(
    private readonly shell: Shell,
    private readonly caller: Caller,
  ) {}

  get home(): string {
    return this.shell.home;
  }

  /** `guard` is a script that may refuse first. */
  async stat(path: string, follow = false, guard = sh`:`): Promise<RemoteEntry> {
    const { stat } = this.shell.dialect;
    const check = follow ? sh`reachable ${path}` : sh`present ${path}`;
    // If stat fails, the check says why; if the check then passes, the file has only just appeared.
    const describe = sh`stat ${follow ? sh`-L` : sh``} ${stat} ${path}`;
    return parseStat(await this.#output(sh`${guard}; ${describe} || { ${check}; ${describe}; }`));
  }

  async readdir(path: string): Promise<Child[]> {
    // Where stat fails for any of its files, as when one has just gone, their bare names follow.
    const describe = sh`stat ${this.shell.dialect.stat} "$@" || printf '%s//\\n' "$@"`;
    const list = sh`enter ${path}; readable ${path}; find . ! -name . -prune -exec sh -c ${describe.code} sh {} +`;
    const output = await this.#output(list).catch((error) => {
      // Most likely a file went away while find was at work.
      throw hasCode(error, 'UNKNOWN') ? new StorageError('UNAVAILABLE', error.message) : error;
    });
    const children: Child[] = [];
    const described = new Set<string>();
    let length = 0;
    for (const [line, name = '', description] of output.matchAll(LISTING_LINE)) {
      length += line.length;
      if (description) described.add(name);
      if (description || !described.has(name))
        children.push({ name, entry: description ? parseStat(line) : undefined });
    }
    if (length !== output.length) throw unreadableAnswer();
    return children;
  }

  async readlink(path: string): Promise<string> {
    return this.#output(sh`present ${path}; readlink -n ${path}`);
  }

  async realpath(path: string): Promise<string> {
    return (await this.#output(sh`enter ${path}; pwd -P`)).slice(0, -1);
  }

  async read(path: string, wanted: Wanted, pace: Pace): Promise<Reply> {
    const entry = await this.stat(path, true, sh`[ -d ${path} ] || readable ${path}`);
    checkReadable(entry, wanted.version);
    if (entry.size === 0 && (await this.#output(sh`head -c 1 ${path}`)))
      checkGrown(await this.stat(path, true), wanted);
    const span = spanOf(wanted.range, entry.size);
    // The scp protocol has no ranges, no way to stop at a size, and no way to write a newline in a name.
    const suitsScp = !wanted.mayGrow && !baseName(path).includes('\n');
    const ask = (start: number, size: number) =>
      suitsScp && size === entry.size ? this.#fetchFile(path, size) : this.#fetchRange(path, start, size);
    const confirm = async () => checkUnchanged(entry, await this.stat(path, true), wanted);
    return { entry, body: inPieces(span, pace, ask, confirm), offset: span.start, ranged: true };
  }

  async writeFile(path: string, data: Uint8Array, { mode }: Creation): Promise<void> {
    const sink = await this.#start(sh`changeable ${path}; exec scp -t ${path}`);
    await stoppingOnFailure(sink, sendFile(sink, baseName(path), data, mode));
  }

  async copyFile(from: string, path: string, _size: number, { mode }: Creation): Promise<boolean> {
    await this.#run(sh`readable ${from}; ${create(path, mode, '')}`);
    await this.#runLong(sh`exec cat ${from} >${path}`);
    return true;
  }

  /** The file starts with a byte for the first part to overwrite, by which `writePart` knows it. */
  startFile(path: string, { mode }: Creation): Promise<void> {
    return this.#run(create(path, mode, '-'));
  }

  async writePart(path: string, offset: number, data: Uint8Array): Promise<void> {
    // Only <> opens a file without emptying it, but it also creates one. dd then moves the position for cat.
    const open = sh`exec 1<>${path}; [ -s ${path} ] || { rm -f ${path}; exit ${MISSING}; }`;
    const command = await this.#start(sh`${open}; dd bs=1 seek=${offset} count=0 conv=notrunc 2>/dev/null && exec cat`);
    await command.write(data);
    await command.finish();
  }

  async endFile(): Promise<void> {}

  setAttributes(path: string, { mode, modified }: Attributes, follow = false): Promise<void> {
    const chmod = mode === undefined ? sh`:` : sh`chmod ${mode.toString(8).padStart(5, '0')} ${path}`;
    const touch = modified ? sh`touch -c -t ${touchTime(modified)} ${path}` : sh`:`;
    const check = follow ? sh`reachable ${path}` : sh`present ${path}; [ ! -L ${path} ] || exit 0`;
    const explain = sh`present ${path}; [ -O ${path} ] || exit ${DENIED}; exit 1`;
    return this.#run(sh`${check}; ${chmod} && ${touch} || { ${explain}; }`);
  }

  sync(path: string): Promise<void> {
    return this.#runLong(sh`exec sync ${path}`);
  }

  renameNew(from: string, to: string): Promise<void> {
    // ln fails if the name is taken, in one step. Some file systems have no hard links.
    const link = sh`ln -P ${this.shell.dialect.exactName} ${from} ${to} && rm -f ${from}`;
    const isFree = sh`[ ! -e ${to} ] && [ ! -L ${to} ]`;
    return this.#run(sh`${renaming(from, to)}; ${link} || { ${isFree} && ${this.#move(from, to)}; }`);
  }

  rename(from: string, to: string): Promise<void> {
    // Between devices mv would copy, which is neither atomic nor quick.
    const device = (path: string) => sh`"$(stat -L ${this.shell.dialect.device} ${posix.dirname(path)})"`;
    const isNear = posix.dirname(from) === posix.dirname(to) ? sh`:` : sh`[ ${device(from)} = ${device(to)} ]`;
    return this.#run(sh`${renaming(from, to)}; ${isNear} && ${this.#move(from, to)}`);
  }

  symlink(target: string, path: string): Promise<void> {
    return this.#run(sh`changeable ${path}; ln -s -- ${target} ${path}`);
  }

  mkdir(path: string): Promise<void> {
    return this.#run(sh`changeable ${path}; mkdir ${path}`);
  }

  remove(path: string): Promise<void> {
    return this.#run(sh`present ${path}; changeable ${path}; rm -f ${path}`);
  }

  rmdir(path: string): Promise<void> {
    return this.#run(sh`present ${path}; changeable ${path}; rmdir ${path}`);
  }

  async #fetchFile(path: string, size: number): Promise<Piece> {
    const command = await this.#start(sh`readable ${path}; exec scp -f ${path}`);
    await stoppingOnFailure(command, expectFile(command, baseName(path), size));
    return { command, size, finish: () => expectEnd(command) };
  }

  async #fetchRange(path: string, start: number, size: number): Promise<Piece> {
    const command = await this.#start(sh`readable ${path}; tail -c ${`+${start + 1}`} ${path} | head -c ${size}`);
    return { command, size, finish: () => command.finish() };
  }

  #move(from: string, to: string): Script {
    return sh`mv -f ${this.shell.dialect.exactName} ${from} ${to}`;
  }

  #output(script: Script): Promise<string> {
    return this.shell.run(script, this.caller);
  }

  async #run(script: Script): Promise<void> {
    await this.#output(script);
  }

  #start(script: Script): Promise<Command> {
    return patiently(this.caller, this.shell.start(script, this.caller));
  }

  async #runLong(script: Script): Promise<void> {
    await patiently(this.caller, (await this.#start(script)).finish());
  }
}

/** The new file is no more open than `mode` and the umask allow. */
function create(path: string, mode: number, content: string): Script {
  return sh`changeable ${path}; m=${~mode & 0o777}; umask "$(printf %o $((0$(umask) | m)))"; set -C; printf %s ${content} >${path}`;
}

function renaming(from: string, to: string): Script {
  return sh`present ${from}; changeable ${from}; changeable ${to}; [ -L ${to} ] || [ ! -d ${to} ] || exit 1`;
}

/** `CCYYMMDDhhmm.SS`, in UTC. */
function touchTime(time: Date): string {
  const iso = new Date(toSeconds(time) * 1000).toISOString();
  return `${iso.slice(0, 16).replace(/\D/g, '')}.${iso.slice(17, 19)}`;
}

function parseStat(line: string): RemoteEntry {
  const [, mode, size, mtime] = STAT_LINE.exec(line) ?? [];
  if (!mode) throw unreadableAnswer();
  return toEntry({ mode: Number.parseInt(mode, 16), size: Number(size), mtime: Number(mtime) });
}

async function stoppingOnFailure(command: Command, work: Promise<void>): Promise<void> {
  try {
    await work;
  } catch (error) {
    command.stop();
    throw error;
  }
}

const unreadableAnswer = () => new StorageError('CORRUPT', "cannot make sense of the output of the server's stat");
