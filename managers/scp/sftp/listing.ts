import type { FileEntry, SFTPWrapper } from 'ssh2';
import { hasCode, StorageError } from '../../../src/core/errors.js';
import { isRefusal, refusalOf } from '../errors.js';
import { childOf } from '../paths.js';
import { ahead, type Caller, type Child, hasType, toEntry } from '../remote.js';
import { endingAtEof, type SftpChannel } from './channel.js';

const MOST_READDIRS = 32;
const LONGEST_NAME = 255;
/** The lowest limit on a path's length among the systems that OpenSSH runs on. */
const SHORT_PATH = 1024;

/** Without `full`, which its types lack, ssh2 throws at a reply that holds no list. */
type Readdir = (handle: Buffer, options: { full: true }, done: Parameters<SFTPWrapper['readdir']>[1]) => void;

/** Reads one directory to its end, or fails. */
export class Listing {
  constructor(
    private readonly channel: SftpChannel,
    private readonly caller: Caller,
    private readonly path: string,
  ) {}

  async read(): Promise<Child[]> {
    const handle = await this.#open();
    const found: FileEntry[] = [];
    try {
      // Most directories fit in one reply, and a large one earns more requests at once as it goes.
      for (let count = 2, hasEnded = false; !hasEnded; count = Math.min(2 * count, MOST_READDIRS)) {
        const replies = Array.from({ length: count }, () => ahead(this.#next(handle)));
        const searchable = ahead(this.#checkSearchable());
        // A server that works on several requests at once may give names after it has given the end.
        for (const reply of replies) {
          const batch: FileEntry[] | null = await reply.catch((error) => {
            if (hasEnded && isRefusal(error)) return null;
            throw hasCode(error, 'NOT_FOUND') ? brokeOff() : error;
          });
          hasEnded ||= batch === null;
          found.push(...(batch ?? []));
        }
        await searchable;
      }
    } finally {
      this.channel.drop(handle);
    }
    return found
      .filter(({ filename }) => filename !== '.' && filename !== '..')
      .map(({ filename, attrs }) => ({ name: filename, entry: hasType(attrs) ? toEntry(attrs) : undefined }));
  }

  async #open(): Promise<Buffer> {
    try {
      return await this.channel.open(this.caller, (sftp, done) => sftp.opendir(this.path, done));
    } catch (error) {
      // Some servers call a directory missing when they cannot open it.
      const stats = hasCode(error, 'NOT_FOUND') && (await this.#stat(this.path).catch(() => undefined));
      throw stats && toEntry(stats).type === 'directory' ? brokeOff() : error;
    }
  }

  /** Resolves to null at the end. */
  async #next(handle: Buffer): Promise<FileEntry[] | null> {
    const batch = await this.channel.request<FileEntry[] | null | undefined>(this.caller, (sftp, done) =>
      (sftp.readdir as unknown as Readdir)(handle, { full: true }, endingAtEof(done)),
    );
    if (batch === undefined) throw new StorageError('CORRUPT', 'the server gave neither names nor the end of them');
    return batch;
  }

  /**
   * OpenSSH looks each name up by its whole path, and silently leaves out those for which that fails. It fails for
   * all in a directory that may not be searched or has been renamed, and for long names in a very deep one.
   */
  async #checkSearchable(): Promise<void> {
    const isDeep = Buffer.byteLength(this.path) + LONGEST_NAME + 1 >= SHORT_PATH;
    const itself = isDeep ? '.'.padStart(LONGEST_NAME, './') : '.';
    const inside = await refusalOf(this.#stat(childOf(this.path, itself)));
    if (!inside) return;
    // Not every server takes a dot in a path, or describes anything at all.
    const outside = await refusalOf(this.#stat(this.path));
    if (hasCode(outside, 'NOT_FOUND')) throw brokeOff();
    if (!outside && inside.code === 'PERMISSION_DENIED') throw inside;
    if (isDeep && inside.code === 'INVALID_ARGUMENT') {
      throw new StorageError('LIMIT_EXCEEDED', 'the directory lies too deep for the server to list all of it');
    }
  }

  #stat(path: string): Promise<FileEntry['attrs']> {
    return this.channel.request(this.caller, (sftp, done) => sftp.stat(path, done));
  }
}

/** It is not `NOT_FOUND`, which would say that there is nothing to list. */
const brokeOff = () => new StorageError('UNAVAILABLE', 'the server could not read the directory to its end');
