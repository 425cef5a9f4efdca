import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { BlockList, isIPv6 } from 'node:net';
import { networkInterfaces } from 'node:os';
import { StorageError } from '../../../src/core/errors.js';
import { badConfig, type Directive, wordsOf } from './config-file.js';
import { matchesList } from './patterns.js';
import { type Destination, expandCommand, localUser, tokensOf } from './tokens.js';

const WITHOUT_ARGUMENT = ['all', 'canonical', 'final'];

export interface Criterion {
  name: string;
  argument: string;
  isNegated: boolean;
}

/** What is known when a `Match` line is reached. */
export interface Situation extends Destination {
  tag: string;
  isFinal: boolean;
  signal?: AbortSignal;
}

export function criteriaOf(line: Directive): Criterion[] {
  const words = wordsOf(line);
  const criteria: Criterion[] = [];
  while (words.length > 0) {
    const [, not, written = '', joined] = /^(!?)([^=]*)(?:=(.*))?$/.exec(words.shift() ?? '') ?? [];
    const name = written.toLowerCase();
    const argument = WITHOUT_ARGUMENT.includes(name) ? '' : (joined ?? words.shift());
    if (argument === undefined) throw badConfig(line.place, `Match ${name} needs an argument`);
    criteria.push({ name, argument, isNegated: not === '!' });
  }
  return criteria;
}

export async function matches(line: Directive, situation: Situation): Promise<boolean> {
  for (const criterion of criteriaOf(line)) {
    if ((await holds(criterion, situation, line)) === criterion.isNegated) return false;
  }
  return true;
}

/** The command of a line, with its tokens filled in. */
export function commandOf({ place, isExposed }: Directive, text: string, destination: Destination): string {
  if (isExposed) throw badConfig(place, 'other users may change the file, so its command is not run');
  return expandCommand(text, tokensOf(destination));
}

/** As for ssh, the user's own shell runs the config's commands. */
export const userShell = () => process.platform === 'win32' || process.env.SHELL || '/bin/sh';

async function holds({ name, argument }: Criterion, situation: Situation, line: Directive): Promise<boolean> {
  const list = argument.split(',');
  switch (name) {
    case 'all':
      return true;
    case 'canonical':
    case 'final':
      return situation.isFinal;
    case 'host':
      return matchesList(list, situation.host, 'i');
    case 'originalhost':
      return matchesList(list, situation.alias, 'i');
    case 'user':
      return matchesList(list, situation.username);
    case 'localuser':
      return matchesList(list, localUser());
    case 'tagged':
      return matchesList(list, situation.tag);
    case 'sessiontype':
      return matchesList(list, 'subsystem');
    case 'command':
      return matchesList(list, 'sftp');
    case 'localnetwork':
      return list.some(isLocalNetwork);
    case 'exec': {
      const { signal } = situation;
      const child = spawn(commandOf(line, argument, situation), { shell: userShell(), stdio: 'ignore', signal });
      return (await once(child, 'exit'))[0] === 0;
    }
    default:
      throw new StorageError('UNSUPPORTED', `the SSH config ${line.place} has Match ${name}, which is not supported`);
  }
}

function isLocalNetwork(range: string): boolean {
  const [base = '', bits = isIPv6(base) ? 128 : 32] = range.split('/');
  const familyOf = (address: string) => (isIPv6(address) ? 'ipv6' : 'ipv4');
  const network = new BlockList();
  network.addSubnet(base, Number(bits), familyOf(base));
  const own = Object.values(networkInterfaces()).flatMap((addresses = []) => addresses);
  return own.some(({ address }) => network.check(address, familyOf(address)));
}
