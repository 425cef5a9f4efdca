import type { StatOptions, StorageObject } from '../../index.js';
import { defineCommand } from '../command.js';
import { headers } from '../flags/headers.js';
import { links } from '../flags/transfer.js';
import { formatMode } from '../format.js';
import { toUrl } from '../operands.js';
import { objectRecord } from '../output.js';
import { forEachMatch, GLOB_FLAG } from '../patterns.js';

export default defineCommand<{ glob?: boolean }, StatOptions>({
  summary: 'Describe files or directories',
  operands: '<url...>',
  flags: [GLOB_FLAG],
  groups: [links, headers],
  examples: ['afs stat https://example.com/big.iso', 'afs stat --json s3://bucket/key | jq .size'],
  run(invocation) {
    const { fs, output, args, options } = invocation;
    let gap: string[] = [];
    return forEachMatch(invocation, args.map(toUrl), async (url) => {
      const object = objectRecord(await fs.stat(url, options));
      await output.print(object, ...gap, ...describe(object));
      gap = [''];
    });
  },
});

function describe({ url, type, name: _name, path: _path, mode, modified, metadata, tags, ...rest }: StorageObject) {
  const known = { url, type, ...rest, modified, mode: mode === undefined ? mode : formatMode(mode) };
  const within = (group: string, values = {}) =>
    Object.entries(values).map(([key, value]) => [`${group}.${key}`, value]);
  return [...Object.entries(known), ...within('metadata', metadata), ...within('tags', tags)]
    .filter(([, value]) => value !== undefined)
    .map(([key, value]) => `${`${key}:`.padEnd(16)} ${value instanceof Date ? value.toISOString() : value}`);
}
