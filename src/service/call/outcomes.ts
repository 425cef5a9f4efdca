import { throwIfAborted } from '../../core/abort.js';
import { asStorageError, incomplete, locate, StorageError } from '../../core/errors.js';
import type { Location } from '../../core/location.js';
import type { ObjectEvent } from '../../core/options.js';
import { redact } from '../../core/redact.js';
import type { Found } from '../store/found.js';
import type { Operation } from './operation.js';

/** Where an object goes. */
export interface Place {
  at: Location;
  path: string;
}

/** Tells the user what became of each object of a tree operation, and keeps the failures that it goes on past. */
export class Outcomes {
  readonly failures: StorageError[] = [];

  constructor(
    private readonly operation: Operation,
    private readonly continueOnError: boolean | undefined,
  ) {}

  async report(
    action: ObjectEvent['action'],
    { object }: Found,
    place?: Place,
    more?: Partial<ObjectEvent>,
  ): Promise<void> {
    const { onObject } = this.operation.options;
    if (!onObject) return;
    const url = redact(object.url);
    const event: ObjectEvent = { action, object: url === object.url ? object : { ...object, url } };
    if (place) event.dest = { url: String(place.at), path: place.path };
    await onObject(Object.assign(event, more));
  }

  /** Records the failure of one object, or throws it if the operation is not to go on. */
  async fail(thrown: unknown, subject: Found, place?: Place): Promise<void> {
    throwIfAborted(this.operation.signal);
    const error = locate(asStorageError(thrown), subject.at);
    if (!this.continueOnError) throw error;
    await this.goOnPast(error, subject, place);
  }

  /** Records a failure that says nothing about the other objects, so that the operation always goes on. */
  async goOnPast(error: StorageError, subject: Found, place?: Place): Promise<void> {
    locate(error, subject.at).operation ??= this.operation.name;
    this.failures.push(error);
    await this.report('fail', subject, place, { error });
  }

  /** Stops the whole operation for the failure of one object. */
  stop(thrown: unknown, subject: Found): void {
    this.operation.abort(locate(asStorageError(thrown), subject.at));
  }

  /** Where one reply holds many failures and the operation is to stop, it stops with all of them. */
  stopWithAll(errors: readonly StorageError[]): void {
    const [first, ...others] = new Set(errors);
    if (this.continueOnError || !first || others.length === 0) return;
    const { message, failures } = incomplete([first, ...others]);
    throw new StorageError(first.code, message, { failures, retryable: first.retryable });
  }

  throwIfIncomplete(): void {
    if (this.failures.length > 0) throw incomplete(this.failures);
  }
}
