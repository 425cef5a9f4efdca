import { COMMANDS } from './commands/index.js';
import { runCommand } from './run.js';

const LEADING_FLAG = /^(--config=.*|--json|--quiet|--verbose|-q|-v)$/s;

/** Finds the command that `args` name, and runs it. Resolves to the exit status. */
export async function dispatch(args: readonly string[]): Promise<number> {
  let at = 0;
  while (args[at] === '--config' || LEADING_FLAG.test(args[at] ?? '')) at += args[at] === '--config' ? 2 : 1;
  const [name, ...rest] = args.slice(at);

  if (name === undefined) {
    console.error(await overview());
    return 2;
  }
  if (name === 'help' || name === '--help' || name === '-h') {
    if (rest[0] && Object.hasOwn(COMMANDS, rest[0])) return dispatch([rest[0], '--help']);
    console.log(await overview());
    return 0;
  }
  if (name === 'completion') return printCompletion(rest);
  const load = Object.hasOwn(COMMANDS, name) ? COMMANDS[name] : undefined;
  if (!load) {
    const problem = /^[\w-]+$/.test(name) ? `"${name}" is not a command` : 'the command must come first';
    console.error(`afs: ${problem}; use one of ${Object.keys(COMMANDS).join(', ')}`);
    return 2;
  }
  return runCommand(name, (await load()).default, [...args.slice(0, at), ...rest]);
}

async function printCompletion([shell = '', ...more]: readonly string[]): Promise<number> {
  const { COMPLETION_SUMMARY, completionScript, SHELLS } = await import('./completion.js');
  const script = more.length === 0 ? await completionScript(shell) : undefined;
  const isAnswered = script !== undefined || shell === '--help' || shell === '-h';
  const text = script ?? `Usage: afs completion ${SHELLS.join('|')}\n\n${COMPLETION_SUMMARY}`;
  const stream = (isAnswered ? process.stdout : process.stderr).on('error', () => {});
  await new Promise((resolve) => stream.write(`${text}\n`, resolve));
  return isAnswered ? 0 : 2;
}

async function overview(): Promise<string> {
  const { COMPLETION_SUMMARY } = await import('./completion.js');
  const lines = Object.entries(COMMANDS).map(
    async ([name, load]) => `  ${name.padEnd(12)}${(await load()).default.summary}`,
  );
  return `Usage: afs <command> [flags] <operands>

Files by URL: a local path, http(s)://, s3://, gs://, az://, scp://, user@host:path, or
the inside of an archive, as in app.zip/zip://localhost/path.

Commands:
${(await Promise.all(lines)).join('\n')}
  completion  ${COMPLETION_SUMMARY}

"afs <command> --help" lists a command's flags, and "afs --version" prints the version.`;
}
