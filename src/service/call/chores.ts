/** Milliseconds before each further try. */
const DELAYS = [5, 15, 60, 300, 900].map((seconds) => seconds * 1000);

/** Resolves to whether it is done. It never rejects. */
type Chore = () => Promise<boolean>;

/** Clean-up that failed, and is tried again while the service lives. It never keeps the process alive. */
export class Chores {
  readonly #timers = new Map<Chore, NodeJS.Timeout>();

  add(chore: Chore, tries = 0): void {
    if (tries >= DELAYS.length) return;
    const run = async () => {
      this.#timers.delete(chore);
      if (!(await chore())) this.add(chore, tries + 1);
    };
    this.#timers.set(chore, setTimeout(run, DELAYS[tries]).unref());
  }

  /** Gives each one last try. */
  async finish(): Promise<void> {
    const waiting = [...this.#timers];
    this.#timers.clear();
    for (const [, timer] of waiting) clearTimeout(timer);
    await Promise.all(waiting.map(([chore]) => chore()));
  }
}
