import { spawn } from 'node:child_process';
import { hash } from 'node:crypto';
import { connect, type Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { StorageError } from '../../../src/core/errors.js';
import { KIB } from '../../../src/core/options.js';
import { connectionLost, oneLine, transportError } from '../errors.js';
import { userShell } from './match.js';
import type { Hop } from './route.js';

/** A shell's statuses for a program that it cannot find or run. */
const CANNOT_RUN = new Set<unknown>([126, 127]);
const LAST_WORDS_MS = 200;

/** The bytes to and from the first server. It never keeps the process alive. */
export interface Wire {
  stream: Duplex;
  bytesRead(): number;
  /** What it has reached. */
  peer(): string;
  close(): void;
}

/** `onEnd` is told why it ended. */
export function openWire(hop: Hop, onEnd: (error: StorageError) => void): Wire {
  const { host, port, proxyCommand } = hop;
  if (proxyCommand !== undefined) return throughCommand(proxyCommand, host, onEnd);
  const socket = connect({ host, port, noDelay: true }).unref();
  socket.on('error', (error) => onEnd(transportError(error))).on('close', () => onEnd(connectionLost()));
  return {
    stream: socket,
    bytesRead: () => socket.bytesRead,
    peer: () => socket.remoteAddress ?? host,
    close: () => socket.destroy(),
  };
}

function throughCommand(command: string, host: string, onEnd: (error: StorageError) => void): Wire {
  const child = spawn(process.platform === 'win32' ? command : `exec ${command}`, { shell: userShell() });
  const pipes = [child.stdin, child.stdout, child.stderr] as Socket[];
  let complaint = '';
  const ended = () => {
    const code = CANNOT_RUN.has(child.exitCode) ? 'INVALID_ARGUMENT' : 'UNAVAILABLE';
    onEnd(new StorageError(code, `the ProxyCommand ended (${oneLine(complaint)})`));
  };
  const stream = new Duplex({
    read: () => child.stdout.resume(),
    write: (chunk, _encoding, done) => child.stdin.write(chunk, () => done()),
  });
  child.on('error', (error) => onEnd(transportError(error))).on('close', ended);
  child.stdout.on('data', (chunk) => stream.push(chunk) || child.stdout.pause());
  // Its reason and its status come a moment after the end of its output, unless it lingers.
  child.stdout.on('end', () => setTimeout(ended, LAST_WORDS_MS).unref());
  child.stderr.on('data', (chunk) => {
    complaint = (complaint + chunk).slice(-KIB);
  });
  for (const pipe of pipes) pipe.on('error', () => {}).unref();
  child.unref();
  return {
    stream,
    bytesRead: () => (child.stdout as Socket).bytesRead,
    // The command may hold a secret, and decides what the host's name means.
    peer: () => `${hash('sha1', command).slice(0, 12)}>${host}`,
    close() {
      for (const each of [stream, ...pipes]) each.destroy();
      child.kill();
    },
  };
}
