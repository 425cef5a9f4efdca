import type { Duplex } from 'node:stream';
import ssh2, { type AnyAuthMethod, type AuthHandlerMiddleware, type Client, type Prompt } from 'ssh2';
import { abortable } from '../../../src/core/abort.js';
import { asStorageError, StorageError } from '../../../src/core/errors.js';
import { connectionLost, oneLine, transportError } from '../errors.js';
import { type Caller, patiently } from '../remote.js';
import { offerCertificates } from './certificates.js';
import type { Hop } from './route.js';

// Reasons for which a server hangs up on a login: a protocol error (OpenSSH's "too many failures"), no more
// methods, and an illegal user name.
const LOGIN_DISCONNECTS = new Set<unknown>([2, 14, 15]);

const isKey = ({ type }: AnyAuthMethod) => type === 'publickey' || type === 'agent';

/** One handshake and authentication, over a socket or a tunnel. */
export class Login {
  readonly client: Client = new ssh2.Client();
  /** Whether the user's callback had to answer, as it would again for each further connection. */
  prompted = false;
  /** Set if the host key was not accepted. */
  objection: StorageError | undefined;
  readonly #hop: Hop;
  readonly #caller: Caller;
  readonly #tried = new Set<string>();
  readonly #problems: string[];
  #accepted: readonly string[] | undefined;
  #fail: (error: unknown) => void = () => {};

  constructor(hop: Hop, caller: Caller) {
    this.#hop = hop;
    this.#caller = caller;
    this.#problems = [...hop.credentials.problems];
  }

  run(sock: Duplex): Promise<void> {
    const { username, hostKeys, algorithms } = this.#hop;
    const ready = new Promise<void>((resolve, reject) => {
      this.#fail = reject;
      this.client
        .on('ready', resolve)
        .on('handshake', () => this.#caller.touch())
        .on('error', (error) => this.#onError(error))
        .on('close', () => reject(connectionLost()))
        .on('change password', () => reject(this.#refused('the password has expired; change it with ssh')))
        .connect({
          sock,
          username,
          readyTimeout: 0,
          algorithms: { ...algorithms, serverHostKey: hostKeys.algorithms() },
          hostVerifier: (key: Buffer) => {
            this.objection = hostKeys.objection(key);
            if (this.objection) reject(this.objection);
            return !this.objection;
          },
          authHandler: this.#authHandler(),
        });
      offerCertificates(this.client);
    });
    return abortable(ready, this.#caller.signal);
  }

  #onError(error: Error & { level?: string; code?: unknown }): void {
    // ssh2 goes on to the next method after this one.
    if (error.level === 'agent') this.#problems.push(`the agent failed (${oneLine(error.message)})`);
    else if (error.level === 'client-authentication') this.#fail(this.#refused());
    else if (this.#tried.size > 0 && LOGIN_DISCONNECTS.has(error.code))
      this.#fail(this.#refused(oneLine(error.message)));
    else this.#fail(transportError(error));
  }

  #authHandler(): AuthHandlerMiddleware {
    const methods = this.#methods();
    let untried = [...methods];
    let last: AnyAuthMethod | undefined;
    const passed = new Set<AnyAuthMethod | undefined>();
    return (accepted, isPartial, next) => {
      this.#caller.touch();
      this.#accepted = accepted ?? this.#accepted;
      // ssh2 does not pass on the server's answer to an agent's key, which may have been "good, and now a password".
      const isStale = last?.type === 'agent';
      if (isPartial && !isStale) {
        passed.add(last);
        // A key that was refused may be wanted now that another factor has passed.
        untried = methods.filter((each) => untried.includes(each) || (isKey(each) && !passed.has(each)));
      }
      // Starting with a key saves a round trip. A password waits until the server is known to take one.
      const allowed = this.#accepted ?? ['publickey', 'none'];
      const usable = untried.find((each) => allowed.includes(isKey(each) ? 'publickey' : each.type));
      const method = usable ?? (isStale ? methods.find(({ type }) => type === 'none') : undefined);
      untried = untried.filter((each) => each !== method);
      last = method;
      if (!method) return this.#fail(this.#refused());
      if (method.type !== 'none') this.#tried.add(method.type);
      next(method);
    };
  }

  #methods(): AnyAuthMethod[] {
    const { username, credentials } = this.#hop;
    const { keys, password, keyboardInteractive } = credentials;
    const methods = keys.map(
      (key): AnyAuthMethod =>
        key instanceof ssh2.BaseAgent ? { type: 'agent', username, agent: key } : { type: 'publickey', username, key },
    );
    methods.push({ type: 'none', username });
    if (password !== undefined) methods.push({ type: 'password', username, password });
    if (password !== undefined || keyboardInteractive) {
      let unusedPassword = password;
      methods.push({
        type: 'keyboard-interactive',
        username,
        prompt: (_name, instructions, _language, prompts, finish) => {
          const asksForPassword = prompts.length === 1 && !prompts[0]?.echo;
          const passwordIsSpent = keyboardInteractive && this.#tried.has('password');
          if (asksForPassword && unusedPassword !== undefined && !passwordIsSpent) finish([unusedPassword]);
          else this.#ask(instructions, prompts).then(finish).catch(this.#fail);
          unusedPassword = undefined;
        },
      });
    }
    return methods;
  }

  async #ask(instructions: string, asked: Prompt[]): Promise<string[]> {
    const { host, credentials } = this.#hop;
    const { keyboardInteractive } = credentials;
    if (!keyboardInteractive) {
      throw this.#refused(
        `the server asks "${oneLine(asked[0]?.prompt ?? '')}"; set ssh.keyboardInteractive to answer`,
      );
    }
    this.prompted = true;
    const prompts = asked.map(({ prompt, echo = false }) => ({ prompt, echo }));
    try {
      const answers = Promise.resolve(keyboardInteractive({ host, instructions, prompts }));
      return (await patiently(this.#caller, answers)).map(String);
    } catch (error) {
      throw asStorageError(error, 'ssh.keyboardInteractive failed');
    }
  }

  #refused(detail?: string): StorageError {
    const { username, host } = this.#hop;
    const tried = [...this.#tried].join(', ') || 'nothing';
    const accepted = oneLine(this.#accepted?.join(', ') ?? '');
    const advice = detail ?? (this.#problems.join('; ') || 'check the user name and the key or password');
    return new StorageError(
      'UNAUTHENTICATED',
      `cannot log in to ${host} as ${username} (tried ${tried}; the server takes ${accepted}): ${advice}`,
    );
  }
}
