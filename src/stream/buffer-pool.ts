const KEEP_SPARES_FOR = 1000;

/** Reuses buffers, so that the collector's lag does not double them. */
export class BufferPool {
  readonly #spares = new Map<number, Buffer[]>();
  #spareBytes = 0;
  /** The fewest spare bytes since the timer was set: so many have not been needed. */
  #unneeded = 0;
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
    this.#unneeded = Math.min(this.#unneeded, this.#spareBytes);
    return spare ?? Buffer.allocUnsafeSlow(size);
  }

  giveBack(buffer: Buffer, isReusable = true): void {
    this.#takenBytes -= buffer.length;
    if (!isReusable) return;
    const spares = this.#spares.get(buffer.length);
    if (spares) spares.push(buffer);
    else this.#spares.set(buffer.length, [buffer]);
    this.#spareBytes += buffer.length;
    if (!this.#timer) this.#watchSpares();
  }

  #watchSpares(): void {
    this.#unneeded = this.#spareBytes;
    this.#timer = setTimeout(() => {
      this.#timer = undefined;
      this.#dropSpares(this.#unneeded);
      if (this.#spareBytes > 0) this.#watchSpares();
    }, KEEP_SPARES_FOR).unref();
  }

  #dropSpares(bytes: number): void {
    const keep = this.#spareBytes - bytes;
    for (const [size, spares] of this.#spares) {
      while (this.#spareBytes > keep && spares.pop()) this.#spareBytes -= size;
      if (spares.length === 0) this.#spares.delete(size);
    }
  }
}
