// What is published through node:diagnostics_channel. While nobody listens, no message is made.
import { type Channel, channel } from 'node:diagnostics_channel';
import { asStorageError, type ErrorCode } from './errors.js';
import { redact } from './redact.js';

/** One call of a service's method. The same object goes to `afs-ts:operation:start` and `afs-ts:operation:end`. */
export interface OperationMessage {
  /** The method, such as `copy`. */
  name: string;
  /** Its first URL, without secrets. */
  url: string;
  /** At the end, if it failed. */
  error?: { code: ErrorCode; message: string };
}

/** One try at one request to a store. The same object goes to `afs-ts:request:start` and `afs-ts:request:end`. */
export interface RequestMessage extends OperationMessage {
  name: 'stat' | 'list' | 'read' | 'write' | 'copy' | 'delete' | 'other';
  /** The very object that was published for the operation which makes the request. */
  operation: OperationMessage;
}

interface Channels {
  start: Channel;
  end: Channel;
}

const OPERATIONS: Channels = { start: channel('afs-ts:operation:start'), end: channel('afs-ts:operation:end') };
const REQUESTS: Channels = { start: channel('afs-ts:request:start'), end: channel('afs-ts:request:end') };

const isHeard = ({ start, end }: Channels) => start.hasSubscribers || end.hasSubscribers;

/** Something that has been published as started. */
export class Trace<Message extends OperationMessage = OperationMessage> {
  #hasEnded = false;

  constructor(
    private readonly channels: Channels,
    readonly message: Message,
  ) {
    channels.start.publish(message);
  }

  /** Only the code and the message are published, as a cause can hold anything. */
  failed(thrown: unknown): void {
    if (this.#hasEnded) return;
    const { code, message } = asStorageError(thrown);
    this.message.error ??= { code, message: redact(message) };
  }

  end(): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    this.channels.end.publish(this.message);
  }
}

/** `at` shows no secret as text. */
export function traceOperation(name: string, at: object): Trace | undefined {
  return isHeard(OPERATIONS) || isHeard(REQUESTS) ? new Trace(OPERATIONS, { name, url: String(at) }) : undefined;
}

export function traceRequest(operation: Trace, name: RequestMessage['name'], at: object): Trace | undefined {
  return isHeard(REQUESTS) ? new Trace(REQUESTS, { name, url: String(at), operation: operation.message }) : undefined;
}
