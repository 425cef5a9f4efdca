import { abortable } from '../../core/abort.js';

/** A holder that does nothing for this long waits on its user, who may be waiting on the next in line. */
const PATIENCE = 5000;

interface Turn {
  ended: Promise<void>;
  /** Grows while the holder is at work. */
  activity: { count: number };
}

/**
 * Has the edits of one archive wait for each other, since the later of two at once would fail its condition.
 * That condition is what keeps them safe, so an idle holder can be passed.
 */
export class Turns {
  readonly #holders = new Map<string, Turn>();

  /** Resolves to the end of the turn. */
  async take(key: string, activity: Turn['activity'], signal: AbortSignal): Promise<() => void> {
    for (let holder = this.#holders.get(key); holder; holder = this.#holders.get(key)) {
      if ((await isIdle(holder, signal)) && this.#holders.get(key) === holder) break;
    }
    let end = () => {};
    const turn = { activity, ended: new Promise<void>((resolve) => (end = resolve)) };
    this.#holders.set(key, turn);
    return () => {
      if (this.#holders.get(key) === turn) this.#holders.delete(key);
      end();
    };
  }
}

/** Resolves to false once the turn has ended or shown life. */
async function isIdle({ ended, activity }: Turn, signal: AbortSignal): Promise<boolean> {
  const seen = activity.count;
  let timer: NodeJS.Timeout | undefined;
  const waited = new Promise<boolean>((resolve) => {
    timer = setTimeout(() => resolve(activity.count === seen), PATIENCE);
  });
  return abortable(Promise.race([ended.then(() => false), waited]), signal).finally(() => clearTimeout(timer));
}
