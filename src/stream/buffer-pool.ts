const KEEP_SPARES_FOR = 1000;

/** Reuses buffers, so that the collector's lag does not double them. */
export class BufferPool {
  readonly #spares = new Map<number, Buffer[]>();
  #spareBytes = 0;
  #takenBytes = 0;
  #timer: NodeJS.Timeout | undefined;

  /** Spares are dropped to keep all buffers together within `most` bytes. */
  constructor(private readonly most: number) {}

  /** A buffer with old content. */
  take(size: number): Buffer {
    this.#takenBytes += size;
    const spare = this.#spares.get(size)?.pop();
    if (spare) this.#spareBytes -= size;
    else this.#dropSpares(this.#takenBytes + this.#spareBytes - this.most);
    return spare ?? Buffer.allocUnsafeSlow(size);
  }

  giveBack(buffer: Buffer, isReusable = true): void {
    this.#takenBytes -= buffer.length;
    if (!isReusable) return;
    const spares = this.#spares.get(buffer.length);
    if (spares) spares.push(buffer);
    else this.#spares.set(buffer.length, [buffer]);
    this.#spareBytes += buffer.length;
    this.#timer ??= setTimeout(() => this.#dropSpares(), KEEP_SPARES_FOR).unref();
    this.#timer.refresh();
  }

  #dropSpares(bytes = Infinity): void {
    const keep = this.#spareBytes - bytes;
    for (const [size, spares] of this.#spares) {
      while (this.#spareBytes > keep && spares.pop()) this.#spareBytes -= size;
      if (spares.length === 0) this.#spares.delete(size);
    }
  }
}
