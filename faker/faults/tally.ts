import type { Request } from './types.js';

/** What tells a request from others in any run. Its retries share it. */
export interface Identity {
  key: string;
  /** How many requests with this key came before it. */
  earlier: number;
  /** Both, as one text. */
  name: string;
}

/** Names requests in a way that does not depend on their order among others. */
export class Tally {
  readonly #counts = new Map<string, number>();

  count({ call: { operation, url, to, step, part } }: Request, position?: number): Identity {
    const key = JSON.stringify([operation, url, to, step, part, position]);
    const earlier = this.#counts.get(key) ?? 0;
    this.#counts.set(key, earlier + 1);
    return { key, earlier, name: `${key} ${earlier}` };
  }
}
