import { Option } from 'commander';
import { type CallOptions, type Service, type ServiceOptions, StorageError } from '../index.js';
import type { Output } from './output.js';

/** A mistake in the command line. It ends the command with status 2. */
export class UsageError extends Error {}

/** Flags mirror options, so an option that the library refuses is a mistake in the command line too. */
export function isUsageError(error: unknown): error is Error {
  if (!(error instanceof StorageError)) return error instanceof UsageError;
  // A guard that stops a sync has done what it was given for.
  return error.option !== undefined && !(error.option === 'maxDelete' && error.code === 'LIMIT_EXCEEDED');
}

/** What every command works with. */
export interface Context {
  fs: Service;
  output: Output;
  /** The operands, as they were typed. */
  args: [string, ...string[]];
  /** Options for any call: the signal, the report of retries, and the flags that all commands have. */
  call: CallOptions;
  /** The options that the config file has given to each base. */
  config: ReadonlyMap<string | URL, ServiceOptions>;
}

/** Flags that belong together, and the library options that they stand for. */
export interface FlagGroup<Options> {
  /** The heading in the help. */
  title: string;
  flags: readonly Option[];
  /** Gets the values of all flags, by their names in camel case. */
  options(values: never, context: Context): Options | Promise<Options>;
}

/** One run of a command. */
export interface Invocation<Flags, Options> extends Context {
  flags: Flags;
  /** `call`, and what the command's groups made of their flags. An option that no flag set is absent. */
  options: Options;
}

export interface Command<Flags = never, Options = never> {
  summary: string;
  /** In commander's notation, such as `<source> [dest]`. */
  operands: string;
  /** How the help shows the operands, if not as above. */
  usage?: string;
  /** Flags that `run` reads itself. */
  flags?: readonly Option[];
  groups?: readonly FlagGroup<Partial<Options>>[];
  examples: readonly string[];
  /** Resolves to false if it has reported a failure itself. */
  run(invocation: Invocation<Flags, Options>): Promise<unknown>;
}

/** Erases a command's types, which its flags guard from here on. */
export function defineCommand<Flags, Options extends CallOptions>(command: Command<Flags, Options>): Command {
  return command as unknown as Command;
}

/** A flag. `parse` gets its text, and the value so far if the flag is repeated. */
export function flag<Value>(
  syntax: string,
  description: string,
  parse?: (text: string, previous: Value | undefined) => Value,
): Option {
  const option = new Option(syntax, description);
  return parse ? option.argParser(parse) : option;
}

/** Runs `work` for each item in turn. A failure is reported, and the rest go on. Resolves to whether all succeeded. */
export async function forEachOperand<Item>(
  { output, call }: Context,
  items: Iterable<Item>,
  work: (item: Item) => Promise<unknown>,
): Promise<boolean> {
  let succeeded = true;
  for (const item of items) {
    try {
      await work(item);
    } catch (error) {
      if (call.signal?.aborted || output.isBroken || isUsageError(error)) throw error;
      output.error(error);
      succeeded = false;
    }
  }
  return succeeded;
}
