import type { Option } from 'commander';
import { COMMANDS } from './commands/index.js';
import { sectionsOf } from './run.js';

interface Completable {
  name: string;
  summary: string;
  flags: readonly Option[];
}

const SCRIPTS = { bash, zsh, fish };

export const SHELLS = Object.keys(SCRIPTS);
export const COMPLETION_SUMMARY = 'Print a script that completes commands and flags in bash, zsh or fish';

/** The script for a shell, or `undefined` if it is none of `SHELLS`. */
export async function completionScript(shell: string): Promise<string | undefined> {
  if (!Object.hasOwn(SCRIPTS, shell)) return undefined;
  const commands = Object.entries(COMMANDS).map(async ([name, load]) => {
    const { default: command } = await load();
    const flags = sectionsOf(command).flatMap((section) => section.flags.filter(({ hidden }) => !hidden));
    return { name, summary: command.summary, flags };
  });
  return SCRIPTS[shell as keyof typeof SCRIPTS](await Promise.all(commands));
}

const spellings = ({ short, long }: Option) => [short, long].filter((each) => each !== undefined);

function bash(commands: readonly Completable[]): string {
  const cases = commands.flatMap(({ name, flags }) => [
    ...flags.flatMap((flag) =>
      flag.argChoices ? `${name}/${flag.long}/*) words='${flag.argChoices.join(' ')}' ;;` : [],
    ),
    `${name}/*/-) words='${flags.flatMap(spellings).join(' ')} --help' ;;`,
  ]);
  return `_afs() {
  local current=\${COMP_WORDS[COMP_CWORD]} previous=\${COMP_WORDS[COMP_CWORD - 1]} command= words= at
  for ((at = 1; at < COMP_CWORD; at++)); do
    case \${COMP_WORDS[at]} in
      ${[...commands.map(({ name }) => name), 'completion'].join(' | ')}) command=\${COMP_WORDS[at]}; break ;;
    esac
  done
  case $command/$previous/\${current:0:1} in
    /--config/*) ;;
    /*) words='${commands.map(({ name }) => name).join(' ')} completion' ;;
    completion/*) words='${SHELLS.join(' ')}' ;;
    ${cases.join('\n    ')}
  esac
  COMPREPLY=($(compgen -W "$words" -- "$current"))
}
complete -o default -F _afs afs`;
}

function zsh(commands: readonly Completable[]): string {
  const quoted = (text: string) => `'${text.replaceAll("'", `'\\''`)}'`;
  const specs = (flag: Option) => {
    const value = flag.required ? `:value:${flag.argChoices ? `(${flag.argChoices.join(' ')})` : '_files'}` : '';
    const description = flag.description.replace(/[\\[\]]/g, '\\$&');
    return spellings(flag).map((each) =>
      quoted(`*${each}${value && each === flag.long ? '=' : ''}[${description}]${value}`),
    );
  };
  const summaries = [...commands, { name: 'completion', summary: COMPLETION_SUMMARY }];
  const cases = commands.map(
    ({ name, flags }) => `${name}) _arguments -s -S ${flags.flatMap(specs).join(' ')} '*:file:_files' ;;`,
  );
  return `#compdef afs
_afs() {
  local -a summaries=(${summaries.map(({ name, summary }) => quoted(`${name}:${summary}`)).join(' ')})
  local at=\${words[(i)(${summaries.map(({ name }) => name).join('|')})]}
  if ((at >= CURRENT)); then
    if [[ $words[CURRENT-1] == --config ]]; then _files; else _describe command summaries; fi
    return
  fi
  shift $((at - 1)) words
  ((CURRENT -= at - 1))
  case $words[1] in
    completion) compadd ${SHELLS.join(' ')} ;;
    ${cases.join('\n    ')}
  esac
}
# From a file in $fpath, this text is itself run as the function.
if [[ $funcstack[1] == _afs ]]; then _afs "$@"; else compdef _afs afs; fi`;
}

function fish(commands: readonly Completable[]): string {
  const quoted = (text: string) => `'${text.replace(/[\\']/g, '\\$&')}'`;
  const names = [...commands.map(({ name }) => name), 'completion'].join(' ');
  const within = (name: string) => `complete -c afs -n '__afs_command_is "${name}"'`;
  const lineFor = (name: string, { short, long, required, argChoices, description }: Option) =>
    [
      within(name),
      short && `-s ${short.slice(1)}`,
      long && `-l ${long.slice(2)}`,
      argChoices ? `-x -a '${argChoices.join(' ')}'` : required && '-r',
      `-d ${quoted(description)}`,
    ]
      .filter(Boolean)
      .join(' ');
  return [
    `function __afs_command_is
  for word in (commandline -opc)
    if contains -- $word ${names}
      test $word = $argv[1]
      return
    end
  end
  test -z $argv[1]
end`,
    `${within('')} -l config -r`,
    `${within('')} -f -a completion -d ${quoted(COMPLETION_SUMMARY)}`,
    `${within('completion')} -f -a '${SHELLS.join(' ')}'`,
    ...commands.flatMap(({ name, summary, flags }) => [
      `${within('')} -f -a ${name} -d ${quoted(summary)}`,
      ...flags.map((flag) => lineFor(name, flag)),
    ]),
  ].join('\n');
}
