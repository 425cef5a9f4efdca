import { CommanderError, Command as Parser } from 'commander';
import { type CallOptions, createService, type Service, type ServiceOptions, StorageError } from '../index.js';
import { type Command, type Context, type FlagGroup, isUsageError } from './command.js';
import { connection, GENERAL_FLAGS, type GeneralFlags } from './flags/common.js';
import { useSshConfigOf } from './operands.js';
import { Output, PipeClosed } from './output.js';
import { watchSignals } from './signals.js';

/** Parses a command's arguments, runs it, and reports how it ended. Resolves to the exit status. */
export async function runCommand(name: string, command: Command, args: readonly string[]): Promise<number> {
  const parser = createParser(name, command);
  const interruption = watchSignals();
  const output = new Output(parser.opts<GeneralFlags>(), interruption.signal);
  // The library's own warnings get the form of ours. Under --no-warnings, Node has no listener for them.
  if (process.listenerCount('warning') > 0)
    process.removeAllListeners('warning').on('warning', ({ message }) => output.warn(message));
  let fs: Service | undefined;
  let status = 0;
  try {
    parser.parse(args, { from: 'user' });
    const { memory, bwlimit } = parser.opts<GeneralFlags>();
    fs = createService({ resume: true, limits: { memory }, bandwidth: bwlimit || undefined });
    if ((await invoke(command, parser, fs, output, interruption.signal)) === false) status = 1;
    else for (const warning of output.finalWarnings) output.warn(warning);
    await output.finishPrinting();
  } catch (error) {
    if (!interruption.signal.aborted) status = Math.max(status, report(error, name, output));
  }
  if (interruption.signal.aborted)
    output.warn(`interrupted${output.kept ? `; ${output.kept}, so the same command goes on from there` : ''}`);
  else await output.flush();
  await fs?.close();
  return interruption.status ?? status;
}

function createParser(name: string, command: Command): Parser {
  const parser = new Parser(`afs ${name}`)
    .description(command.summary)
    .usage(`[flags] ${command.usage ?? command.operands}`)
    .addHelpText('after', `\nExamples:\n${command.examples.map((example) => `  ${example}`).join('\n')}`)
    .configureOutput({ outputError() {} })
    .exitOverride();
  if (command.operands) parser.arguments(command.operands);
  for (const { title, flags } of sectionsOf(command)) {
    parser.optionsGroup(`${title}:`);
    for (const option of flags) parser.addOption(option);
  }
  return parser.helpOption('-h, --help', 'show this help');
}

/** All the flags of a command, under their headings. */
export function sectionsOf(command: Command): Pick<FlagGroup<object>, 'title' | 'flags'>[] {
  return [
    { title: 'Flags', flags: command.flags ?? [] },
    ...(command.groups ?? []),
    connection,
    { title: 'General', flags: GENERAL_FLAGS },
  ];
}

async function invoke(command: Command, parser: Parser, fs: Service, output: Output, signal: AbortSignal) {
  const flags = parser.opts<GeneralFlags>();
  const args = parser.args as Context['args'];
  const config = await applyConfig(fs, flags.config ?? process.env.AFS_CONFIG, signal);
  const context: Context = { fs, output, args, config, call: { signal, onRetry: (event) => output.retry(event) } };
  useSshConfigOf(fs);
  context.call = await collectOptions([connection], flags, context);
  const options = await collectOptions(command.groups ?? [], flags, context);
  return command.run({ ...context, flags: flags as never, options: options as never });
}

async function applyConfig(fs: Service, file: string | undefined, signal: AbortSignal): Promise<Context['config']> {
  const bases = new Map<string | URL, ServiceOptions>();
  const init: Service['init'] = (base, options) => {
    fs.init(base, options);
    bases.set(base, options);
  };
  if (file) await (await import('../src/manifest/index.js')).loadConfig({ ...fs, init }, file, { signal });
  return bases;
}

async function collectOptions(groups: readonly FlagGroup<object>[], flags: object, context: Context) {
  let options: CallOptions = context.call;
  for (const group of groups) options = merge(options, await group.options(flags as never, context));
  return options;
}

/** Merges plain objects at any depth, leaving out what is undefined or empty. */
function merge(base: object, added: object): object {
  const merged = new Map<string, unknown>(Object.entries(base));
  for (const [key, value] of Object.entries(added)) {
    if (isPlain(value)) {
      const inner = merge((merged.get(key) as object | undefined) ?? {}, value);
      if (Object.keys(inner).length > 0) merged.set(key, inner);
    } else if (value !== undefined) {
      merged.set(key, value);
    }
  }
  return Object.fromEntries(merged);
}

function isPlain(value: unknown): value is object {
  return value instanceof Object && Object.getPrototypeOf(value) === Object.prototype;
}

function report(error: unknown, name: string, output: Output): number {
  if (error instanceof PipeClosed || (error instanceof CommanderError && error.exitCode === 0)) return 0;
  if (!(error instanceof CommanderError || isUsageError(error))) {
    output.error(error);
    return 1;
  }
  const problem = error.message
    .replace(/^error: /, '')
    .replace(/^(unknown option '[^=']*)=[^\n]*'/, "$1'")
    .replace(/\n\(Did/, ' (did');
  output.error(new StorageError('INVALID_ARGUMENT', `${problem}; see "afs ${name} --help"`));
  return 2;
}
