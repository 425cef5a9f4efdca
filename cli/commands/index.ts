import type { Command } from '../command.js';

/** Every command, in the order of the help. Only the one that runs is loaded. */
export const COMMANDS: Readonly<Record<string, () => Promise<{ default: Command }>>> = {
  ls: () => import('./ls.js'),
  stat: () => import('./stat.js'),
  du: () => import('./du.js'),
  cat: () => import('./cat.js'),
  cp: () => import('./cp.js'),
  mv: () => import('./mv.js'),
  rm: () => import('./rm.js'),
  clean: () => import('./clean.js'),
  mkdir: () => import('./mkdir.js'),
  mb: () => import('./mb.js'),
  rb: () => import('./rb.js'),
  sync: () => import('./sync.js'),
  diff: () => import('./diff.js'),
  sign: () => import('./sign.js'),
  serve: () => import('./serve.js'),
  get: () => import('./get.js'),
  fetch: () => import('./fetch.js'),
  generate: () => import('./generate.js'),
  embed: () => import('./embed.js'),
  prune: () => import('./prune.js'),
  worker: () => import('./worker.js'),
};
