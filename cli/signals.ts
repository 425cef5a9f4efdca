import { constants } from 'node:os';

// One Ctrl-C can arrive twice: from the terminal, and from a parent, such as npm, that passes it on.
const ECHO_MS = 300;

interface Interruption {
  /** Aborts on the first signal, so that the command can clean up. A second signal exits at once. */
  signal: AbortSignal;
  /** The exit status that the signal calls for, once there has been one. */
  status?: number;
}

export function watchSignals(): Interruption {
  const controller = new AbortController();
  const interruption: Interruption = { signal: controller.signal };
  let firstAt = 0;
  for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
    process.on(name, () => {
      const status = 128 + constants.signals[name];
      if (!controller.signal.aborted) {
        interruption.status = status;
        controller.abort();
        firstAt = performance.now();
      } else if (performance.now() - firstAt > ECHO_MS) {
        process.exit(status);
      }
    });
  }
  return interruption;
}
