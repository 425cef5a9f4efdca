import type { Client, ClientChannel } from 'ssh2';
import { abortable, onAbort, sleep, throwIfAborted } from '../../../src/core/abort.js';
import { StorageError } from '../../../src/core/errors.js';
import { KIB, MIB } from '../../../src/core/options.js';
import { oneLine, transportError } from '../errors.js';
import type { Caller } from '../remote.js';
import { newMarker, PRELUDE, type Script, scriptError } from './script.js';

/**
 * All that the login shell ever sees, whichever shell that is: the script follows on standard input, as one line.
 * `read` takes no more than that line, so the rest of the input is the script's.
 */
const LAUNCHER = `sh -c 'IFS= read -r line && eval "$(printf %b "$line")"'`;
const WRITE_SIZE = 256 * KIB;
const MOST_STDERR = 4 * KIB;
const OPEN_TRIES = 4;

/** A script that runs on the server, on a channel of its own. It is stopped when its caller aborts. */
export class Command {
  /** Resolves when the script has ended, to its exit status if it has one. */
  readonly exit: Promise<number | undefined>;
  #stderr = '';
  #unread: Buffer | undefined;
  #wake = () => {};
  #ended = false;
  #discard = false;

  static async start(client: Client, script: Script, caller: Caller): Promise<Command> {
    const command = new Command(await openChannel(client, caller.signal), caller);
    // Whatever the user's start-up files print comes before the marker.
    const marker = newMarker();
    const code = `${PRELUDE}printf ${marker}\n${script.code}`;
    await command.write(Buffer.from(`${code.replaceAll('\\', '\\\\').replaceAll('\n', '\\n')}\n`));
    if (await command.readUntil(marker, MIB)) return command;
    command.stop();
    throw new StorageError('UNSUPPORTED', `the server offers neither SFTP nor a shell (${oneLine(command.#stderr)})`);
  }

  private constructor(
    private readonly channel: ClientChannel,
    private readonly caller: Caller,
  ) {
    channel.stderr.on('data', (data) => {
      this.#stderr = (this.#stderr + data).slice(0, MOST_STDERR);
    });
    channel.on('error', () => this.stop());
    channel.on('readable', () => (this.#discard ? this.#drain() : this.#wake()));
    channel.on('end', () => {
      this.#ended = true;
      this.#wake();
    });
    this.exit = new Promise((resolve) => {
      const settle = (status?: number | null) => resolve(status ?? undefined);
      channel.once('exit', settle).once('close', settle);
    });
    channel.once(
      'close',
      onAbort(caller.signal, () => this.stop()),
    );
  }

  /** The next output, of at most `most` bytes, or `undefined` at its end. */
  async read(most = Number.POSITIVE_INFINITY): Promise<Buffer | undefined> {
    for (;;) {
      throwIfAborted(this.caller.signal);
      const chunk: Buffer | null = this.#unread ?? this.channel.read();
      if (chunk) {
        this.caller.touch();
        this.#unread = chunk.length > most ? chunk.subarray(most) : undefined;
        return chunk.subarray(0, most);
      }
      if (this.#ended) return undefined;
      await abortable(new Promise<void>((resolve) => (this.#wake = resolve)), this.caller.signal);
    }
  }

  /** The output before `delimiter`, or `undefined` if that does not come within `most` bytes. */
  async readUntil(delimiter: string, most: number, onData?: () => void): Promise<Buffer | undefined> {
    const chunks: Buffer[] = [];
    let length = 0;
    let tail: Buffer = Buffer.alloc(0);
    while (length <= most) {
      const chunk = await this.read();
      if (!chunk) break;
      onData?.();
      const recent = Buffer.concat([tail, chunk]);
      const index = recent.indexOf(delimiter);
      chunks.push(chunk);
      if (index >= 0) {
        const rest = recent.subarray(index + delimiter.length);
        if (rest.length > 0) this.#unread = rest;
        return Buffer.concat(chunks, length - tail.length + index);
      }
      length += chunk.length;
      tail = recent.subarray(-delimiter.length);
    }
    return undefined;
  }

  /** Returns early if the script ends without taking it all. */
  async write(data: Uint8Array): Promise<void> {
    let hasExited = false;
    for (let start = 0; start < data.length && !hasExited; start += WRITE_SIZE) {
      const written = new Promise((resolve) => this.channel.write(data.subarray(start, start + WRITE_SIZE), resolve));
      hasExited = await abortable(
        Promise.race([written.then(() => false), this.exit.then(() => true)]),
        this.caller.signal,
      );
      this.caller.touch();
      await this.caller.sent?.(Math.min(WRITE_SIZE, data.length - start));
    }
  }

  /** Queues a little input, without waiting. */
  send(text: string): void {
    this.channel.write(text);
  }

  /** Ends the input, and throws unless the script then succeeds. */
  async finish(): Promise<void> {
    this.channel.end();
    this.#drain();
    const status = await abortable(this.exit, this.caller.signal);
    if (status !== 0) throw scriptError(status, this.#stderr);
  }

  stop(): void {
    this.channel.close();
    this.#drain();
  }

  /** ssh2 reports a channel's end only once its output is read. */
  #drain(): void {
    this.#discard = true;
    while (this.channel.read() !== null);
  }
}

async function openChannel(client: Client, signal: AbortSignal): Promise<ClientChannel> {
  for (let tries = 1; ; tries++) {
    throwIfAborted(signal);
    const opening = new Promise<ClientChannel | Error>((resolve) => {
      client.exec(LAUNCHER, (error, channel) => {
        if (signal.aborted) channel?.close();
        resolve(error ?? channel);
      });
    });
    const opened = await abortable(opening.catch(transportError), signal);
    if (!(opened instanceof Error)) return opened;
    if (opened instanceof StorageError) throw opened;
    if (tries === OPEN_TRIES) {
      if (!('reason' in opened)) throw new StorageError('UNSUPPORTED', 'the server offers neither SFTP nor a shell');
      throw new StorageError('UNAVAILABLE', 'the server allows no more sessions on a connection', { throttled: true });
    }
    // A session that has just ended may still count against the server's limit, or make Dropbear close a new one.
    await sleep(25 * tries, signal);
  }
}
