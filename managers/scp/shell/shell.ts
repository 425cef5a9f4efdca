import type { Client } from 'ssh2';
import { abortable, throwIfAborted } from '../../../src/core/abort.js';
import { hasCode, StorageError } from '../../../src/core/errors.js';
import { GIB } from '../../../src/core/options.js';
import { connectionLost, transportError, unlessRefused } from '../errors.js';
import type { Caller } from '../remote.js';
import { Turns } from '../turns.js';
import { Command } from './command.js';
import { newMarker, PRELUDE, type Script, scriptError, sh } from './script.js';

/** sshd allows ten sessions on a connection. The shell has one, and a refused SFTP request may hold another. */
const MOST_COMMANDS = 6;
/** A listing of several million files. */
const MOST_OUTPUT = GIB / 4;

/** The options in which the usual commands differ between systems. */
interface Dialect {
  /** Prints `name/mode in hex, size, mtime/`. No name in a directory can hold the slash. */
  stat: Script;
  device: Script;
  /** Keeps `mv` and `ln` from going into a directory that the new name stands for. */
  exactName: Script;
}

const GNU: Dialect = { stat: sh`-c '%n/%f %s %Y/'`, device: sh`-c %d`, exactName: sh`-T` };
const BSD: Dialect = { stat: sh`-f '%N/%Xp %z %m/'`, device: sh`-f %d`, exactName: sh`-h` };

/** `onEnd` is told when the shell is no longer usable. */
export async function openShell(client: Client, caller: Caller, onEnd: (error: StorageError) => void): Promise<Shell> {
  const shell = new Shell(client, await Command.start(client, sh`exec sh`, caller), onEnd);
  const speaks = async (dialect: Dialect) =>
    /\/[0-9a-f]+ \d+ -?\d+\/\n$/i.test((await unlessRefused(shell.run(sh`stat ${dialect.stat} /`, caller))) ?? '');
  const [home, isGnu, isBsd] = await Promise.all([shell.run(sh`cd; pwd`, caller), speaks(GNU), speaks(BSD)]);
  if (!isGnu && !isBsd) throw new StorageError('UNSUPPORTED', 'the server has no SFTP, and no usable stat command');
  return Object.assign(shell, { home: home.replace(/\/?\n$/, ''), dialect: isGnu ? GNU : BSD });
}

/** One lasting shell that runs short scripts in order, each for one round trip, and channels for the long ones. */
export class Shell {
  home = '';
  dialect = GNU;
  readonly #marker = newMarker();
  readonly #turns = new Turns(MOST_COMMANDS);
  readonly #waiting: { caller: Caller; settle(reply: { output: string; status: number; stderr: string }): void }[] = [];

  constructor(
    private readonly client: Client,
    private readonly session: Command,
    onEnd: (error: StorageError) => void,
  ) {
    session.send(PRELUDE);
    this.#readReplies().then(
      () => onEnd(connectionLost()),
      (error) => onEnd(transportError(error)),
    );
  }

  /** Resolves to the script's output. */
  async run(script: Script, caller: Caller): Promise<string> {
    throwIfAborted(caller.signal);
    const marker = this.#marker;
    this.session.send(
      `run() { ${script.code}\n}; { e=$(run 2>&1 >&3 </dev/null); s=$?; } 3>&1; printf '${marker}%s %s${marker}' "$s" "$e"\n`,
    );
    const reply = new Promise<string>((resolve, reject) => {
      this.#waiting.push({
        caller,
        settle: ({ output, status, stderr }) => (status === 0 ? resolve(output) : reject(scriptError(status, stderr))),
      });
    });
    return abortable(reply, caller.signal);
  }

  /** Runs a script that has input, much output, or a long life. */
  async start(script: Script, caller: Caller): Promise<Command> {
    await this.#turns.take(caller.signal);
    try {
      const command = await Command.start(this.client, script, caller);
      void command.exit.then(() => this.#turns.give());
      return command;
    } catch (error) {
      this.#turns.give();
      // That this shell runs shows that the server has one.
      throw hasCode(error, 'UNSUPPORTED') ? new StorageError('UNAVAILABLE', 'the server closed a new session') : error;
    }
  }

  async #readReplies(): Promise<void> {
    const touch = () => {
      for (const { caller } of this.#waiting) caller.touch();
    };
    for (;;) {
      const output = await this.session.readUntil(this.#marker, MOST_OUTPUT, touch);
      const trailer = output && (await this.session.readUntil(this.#marker, MOST_OUTPUT));
      const [, status, stderr = ''] = /^(\d+) (.*)$/s.exec(String(trailer)) ?? [];
      if (!output || !status) return;
      this.#waiting.shift()?.settle({ output: output.toString(), status: Number(status), stderr });
    }
  }
}
