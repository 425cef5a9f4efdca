import { randomUUID } from 'node:crypto';
import { type FileHandle, open, unlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { messageOf, StorageError } from '../core/errors.js';
import type { Body } from '../core/object.js';
import { MIB } from '../core/options.js';
import type { Spool } from '../core/spool.js';

/** A spool that moves to a private, nameless temporary file once it outgrows `allowance`, a number of whole MiB. */
export const diskSpool = (allowance = 4 * MIB): Spool => new OverflowingSpool(allowance);

/** A spool that never touches the disk. */
export const memorySpool = (): Spool => new OverflowingSpool(Number.POSITIVE_INFINITY);

const PAGE = MIB;

/** Keeps whole pages in memory up to its allowance, and later ones in a file. */
class OverflowingSpool implements Spool {
  size = 0;
  readonly #allowance: number;
  readonly #pages: Buffer[] = [];
  #file?: FileHandle;

  constructor(allowance: number) {
    this.#allowance = allowance;
  }

  async append(body: Body): Promise<void> {
    for await (const chunk of body) {
      for (let done = 0; done < chunk.length; ) {
        const rest = chunk.subarray(done);
        const count = this.size < this.#allowance ? this.#keep(rest) : await this.#write(rest).catch(failed);
        done += count;
        this.size += count;
      }
    }
  }

  async *read(start: number, end: number): Body {
    for (let position = start; position < end; ) {
      const within = position % PAGE;
      const chunk = Buffer.allocUnsafe(Math.min(end - position, PAGE - within));
      const count =
        this.#pages[Math.floor(position / PAGE)]?.copy(chunk, 0, within) ??
        (await this.#file?.read(chunk, 0, chunk.length, position - this.#allowance).catch(failed))?.bytesRead;
      if (!count) throw new StorageError('ABORTED', 'the temporary file was closed while it was being read');
      position += count;
      yield chunk.subarray(0, count);
    }
  }

  async close(): Promise<void> {
    const file = this.#file;
    this.#pages.length = 0;
    this.#file = undefined;
    await file?.close();
  }

  #keep(data: Uint8Array): number {
    const within = this.size % PAGE;
    if (within === 0) this.#pages.push(Buffer.allocUnsafe(PAGE));
    const part = data.subarray(0, PAGE - within);
    this.#pages.at(-1)?.set(part, within);
    return part.length;
  }

  async #write(data: Uint8Array): Promise<number> {
    if (!this.#file) {
      const path = join(tmpdir(), `afs-${randomUUID()}`);
      this.#file = await open(path, 'wx+', 0o600);
      await unlink(path);
    }
    return (await this.#file.write(data, 0, data.length, this.size - this.#allowance)).bytesWritten;
  }
}

function failed(cause: unknown): never {
  const reason = `cannot set bytes aside in a temporary file (${messageOf(cause)}); set TMPDIR to a directory with room`;
  throw new StorageError('UNKNOWN', reason, { cause });
}
