import { ahead } from '../remote.js';

/** A server has about a thousand handles for a session, and often fewer. */
export const MOST_WRITE_HANDLES = 128;

interface Shared {
  handle: Promise<Buffer>;
  users: number;
  staysOpen?: boolean;
}

/** The handles of the files that are being written in parts over one connection. The parts of a file share one. */
export class WriteHandles {
  /** The longest unused first. */
  readonly #open = new Map<string, Shared>();
  /** Closes that were made early, for room, and have not succeeded. A server may report a failed write only then. */
  readonly #closing = new Map<string, Promise<unknown>>();

  constructor(
    private readonly most: number,
    private readonly close: (handle: Buffer) => Promise<void>,
  ) {}

  get keepsAnyOpen(): boolean {
    return [...this.#open.values()].some(({ staysOpen }) => staysOpen);
  }

  has(path: string): boolean {
    return this.#open.has(path) || this.#closing.has(path);
  }

  async use(path: string, open: () => Promise<Buffer>, work: (handle: Buffer) => Promise<void>): Promise<void> {
    const known = this.#open.get(path);
    const shared = known ?? { handle: open(), users: 0 };
    this.#open.delete(path);
    this.#open.set(path, shared);
    shared.users++;
    let handle: Buffer | undefined;
    try {
      handle = await shared.handle;
      await work(handle);
    } catch (error) {
      if (!handle && this.#open.get(path) === shared) this.#open.delete(path);
      // Whoever asked for the handle may have been aborted since.
      if (handle || !known) throw error;
      await this.use(path, open, work);
    } finally {
      shared.users--;
      this.#makeRoom();
    }
  }

  /** The file is not closed for room. */
  keepOpen(path: string): void {
    const shared = this.#open.get(path);
    if (shared) shared.staysOpen = true;
  }

  /** Rejects if any close of this file has failed. */
  async end(path: string): Promise<void> {
    this.#retire(path);
    const closing = this.#closing.get(path);
    this.#closing.delete(path);
    await closing;
  }

  #makeRoom(): void {
    for (const [path, { users, staysOpen }] of this.#open) {
      if (this.#open.size <= this.most) return;
      if (users === 0 && !staysOpen) this.#retire(path);
    }
  }

  #retire(path: string): void {
    const shared = this.#open.get(path);
    if (!shared) return;
    this.#open.delete(path);
    const closing = Promise.all([this.#closing.get(path), shared.handle.then(this.close, () => {})]);
    this.#closing.set(path, closing);
    ahead(closing.then(() => this.#closing.get(path) === closing && this.#closing.delete(path)));
  }
}
