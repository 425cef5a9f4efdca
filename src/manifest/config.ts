import { homedir } from 'node:os';
import { checkService } from '../core/arguments.js';
import { hasCode } from '../core/errors.js';
import type { CallOptions } from '../core/options.js';
import type { Service } from '../core/service.js';
import { parseDuration, parseSize } from '../core/units.js';
import { readTextFile, type TextSource } from './text-file.js';
import type { Environment, Field } from './yaml-field.js';
import { parseYaml } from './yaml-file.js';

/** Options of `loadConfig`. */
export interface ConfigOptions extends CallOptions {
  /** The values of `${NAME}`. Default: `process.env`. */
  env?: Environment;
}

const DEEPEST = 6;

/** The options that may be written as people write them, by their full names. */
const READINGS: readonly [RegExp, (text: string) => unknown][] = [
  [/^mode$/, (text) => (/^(0o)?[0-7]+$/.test(text) ? Number.parseInt(text.replace('0o', ''), 8) : text)],
  [/^(timeout|retryDelay|ssh\.keepalive)$/, parseDuration],
  [/^(bandwidth|chunkSize|readAhead|partSize|limits\.(memory|download|archiveExpansionFrom|textFile))$/, parseSize],
  [/^(gs\.keyFile|http\.netrc|ssh\.(identityFile|knownHosts|configFile|agent))\.?$/, inHome],
];

/** Reads a YAML file whose `stores` maps base URLs to options, and gives each to `fs.init`. */
export async function loadConfig(fs: Service, source: TextSource, options: ConfigOptions = {}): Promise<void> {
  checkService(fs, 'loadConfig');
  const { env = process.env, ...call } = options;
  const { stores } = parseYaml(await readTextFile(fs, source, call), env).fields('stores');
  for (const [written, store] of stores.entries()) {
    const base = inHome(written) ?? written;
    // A bare word would pass as a relative path, and its options would never apply.
    if (!/[/\\]/.test(base) || !fs.supports(base)) throw store.mistake('must be a base URL, such as s3://bucket/');
    initStore(fs, base, store);
  }
}

/**
 * YAML cannot tell `password: 1234` from `retries: "3"`, but the service knows each option's type. A value is offered
 * as YAML reads it and, if that is refused, in its other reading.
 */
function initStore(fs: Service, base: string, store: Field): void {
  const reread = new Set<string>();
  for (;;) {
    const options = [...store.entries()].map(([key, field]) => [key, toValue(field, [key], reread)]);
    try {
      fs.init(base, Object.fromEntries(options));
      return;
    } catch (error) {
      if (!hasCode(error, 'INVALID_ARGUMENT')) throw error;
      const { option = '', message } = error;
      if (reread.has(option)) throw fieldAt(store, option).mistake(`is refused: ${message}`);
      reread.add(option);
    }
  }
}

function toValue(field: Field, path: string[], reread: ReadonlySet<string>): unknown {
  if (path.length > DEEPEST) throw field.mistake('is nested too deeply');
  if (field.kind === 'nothing') return undefined;
  if (field.kind === 'list') return field.items().map((item) => toValue(item, [...path, ''], reread));
  if (field.kind === 'map') {
    return Object.fromEntries([...field.entries()].map(([key, each]) => [key, toValue(each, [...path, key], reread)]));
  }
  const text = field.text();
  const [, read] = READINGS.find(([names]) => names.test(path.join('.'))) ?? [];
  const value = read?.(text);
  if (value !== undefined) return value;
  if (reread.has(path.join('.'))) return field.isQuoted ? typed(text) : text;
  return field.isQuoted || reread.has(path.slice(0, -1).join('.')) ? text : typed(text);
}

/** The full path, for one that starts with `~/`. */
function inHome(path: string): string | undefined {
  return /^~[/\\]/.test(path) ? homedir() + path.slice(1) : undefined;
}

function typed(text: string): string | number | boolean {
  const word = text.trim().toLowerCase();
  if (/^(true|yes|on|false|no|off)$/.test(word)) return /^(true|yes|on)$/.test(word);
  return /^[+-]?\d+(\.\d+)?$/.test(word) ? Number(word) : text;
}

function fieldAt(store: Field, option: string): Field {
  return option.split('.').reduce((field, key) => (field.kind === 'map' && field.entries().get(key)) || field, store);
}
