import { isDeepStrictEqual } from 'node:util';
import { abortable } from '../../src/core/abort.js';
import { hasCode, StorageError } from '../../src/core/errors.js';

/** The one of `names` that is set in the options of `store`, if any is. Two are refused. */
export function soleIdentity<Options>(store: string, options: Options, names: readonly (keyof Options & string)[]) {
  const [first, second] = names.filter((name) => options[name]);
  if (!second) return first;
  throw new StorageError('INVALID_ARGUMENT', `options "${store}.${first}" and "${store}.${second}" exclude each other`);
}

/** Gives what a request needs to prove who sends it. It may keep that for as long as it takes it for valid. */
export type Issuer<Proof> = () => Promise<Proof>;

/** Keeps credentials alive. An issuer that fails, hangs or gives what the store rejects is replaced by a new one. */
export class Identity<Proof> {
  #issuer: Issuer<Proof> | undefined;

  constructor(private readonly newIssuer: () => Issuer<Proof>) {}

  get issuer(): Issuer<Proof> {
    this.#issuer ??= this.newIssuer();
    return this.#issuer;
  }

  async proof(signal: AbortSignal): Promise<Proof> {
    const { issuer } = this;
    try {
      return await abortable(issuer(), signal);
    } catch (error) {
      if (!hasCode(error, 'ABORTED')) this.#drop(issuer);
      throw error;
    }
  }

  /** Sends a request, and once more if its credentials are rejected and there are new ones. */
  async send<T>(
    request: (proof: Proof) => Promise<T>,
    isRejection: (error: unknown) => boolean,
    signal: AbortSignal,
  ): Promise<T> {
    const { issuer } = this;
    const proof = await this.proof(signal);
    try {
      return await request(proof);
    } catch (error) {
      if (!isRejection(error)) throw error;
      this.#drop(issuer);
      const renewed = await this.proof(signal);
      if (isDeepStrictEqual(renewed, proof)) throw error;
      return request(renewed);
    }
  }

  /** Many requests may fail together, and they are to share one new issuer. */
  #drop(issuer: Issuer<Proof>): void {
    if (this.#issuer === issuer) this.#issuer = undefined;
  }
}
