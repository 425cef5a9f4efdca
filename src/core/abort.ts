import { StorageError } from './errors.js';

// One real listener for each signal: EventTarget warns past ten, and removes in linear time.
const callbacksOf = new WeakMap<AbortSignal, { callbacks: Set<() => void>; fire(): void }>();

/** Calls back when `signal` aborts, at once if it has. Returns a function that cancels this. */
export function onAbort(signal: AbortSignal | undefined, callback: () => void): () => void {
  if (signal?.aborted) callback();
  if (!signal || signal.aborted) return () => {};
  const { callbacks, fire } = callbacksOf.get(signal) ?? newListener(signal);
  if (callbacks.size === 0) signal.addEventListener('abort', fire, { once: true });
  callbacks.add(callback);
  return () => {
    if (callbacks.delete(callback) && callbacks.size === 0) signal.removeEventListener('abort', fire);
  };
}

/** Apart from `onAbort`, so that `fire` does not keep the first callback alive, with all that it refers to. */
function newListener(signal: AbortSignal) {
  const callbacks = new Set<() => void>();
  const fire = () => {
    for (const each of [...callbacks]) each();
  };
  callbacksOf.set(signal, { callbacks, fire });
  return { callbacks, fire };
}

/** The error for an aborted signal: its reason if that is ours, and otherwise `ABORTED`. */
export function abortError(signal: AbortSignal): StorageError {
  if (signal.reason instanceof StorageError) return signal.reason;
  return new StorageError('ABORTED', 'the operation was aborted', { cause: signal.reason });
}

export function throwIfAborted(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw abortError(signal);
}

/** Stops waiting for `promise` when `signal` aborts. */
export function abortable<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return promise;
  return new Promise((resolve, reject) => {
    const forget = onAbort(signal, () => reject(abortError(signal)));
    promise.then(resolve, reject).then(forget);
  });
}

export function sleep(milliseconds: number, signal?: AbortSignal): Promise<void> {
  let timer: NodeJS.Timeout;
  const elapsed = new Promise<void>((resolve) => {
    timer = setTimeout(resolve, milliseconds);
  });
  return abortable(elapsed, signal).finally(() => clearTimeout(timer));
}

/** A controller that also aborts when any parent does, until it is detached. */
export function linkedController(...parents: (AbortSignal | undefined)[]): AbortController & { detach(): void } {
  const controller = new AbortController();
  const links = parents.map((parent) => onAbort(parent, () => parent && controller.abort(abortError(parent))));
  const detach = () => {
    for (const unlink of links) unlink();
  };
  return Object.assign(controller, { detach });
}
