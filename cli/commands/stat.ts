import type { StatOptions, StorageObject } from '../../index.js';
import { defineCommand, forEachOperand } from '../command.js';
import { headers } from '../flags/headers.js';
import { links } from '../flags/transfer.js';
import { formatMode } from '../format.js';
import { toUrl } from '../operands.js';
import { objectRecord } from '../output.js';

export default defineCommand<object, StatOptions>({
  summary: 'Describe files or directories',
  operands: '<url...>',
  groups: [links, headers],
  examples: ['afs stat https://example.com/big.iso', 'afs stat --json s3://bucket/key | jq .size'],
  run(invocation) {
    const { fs, output, args, options } = invocation;
    let gap: string[] = [];
    return forEachOperand(invocation, args.map(toUrl), async (url) => {
      const object = objectRecord(await fs.stat(url, options));
      await output.print(object, ...gap, ...describe(object));
      gap = [''];
    });
  },
});

function describe({ url, type, name: _name, path: _path, mode, modified, metadata = {}, ...rest }: StorageObject) {
  const known = {
    url,
    type,
    ...rest,
    modified: modified?.toISOString(),
    mode: mode === undefined ? mode : formatMode(mode),
  };
  return [...Object.entries(known), ...Object.entries(metadata).map(([key, value]) => [`metadata.${key}`, value])]
    .filter(([, value]) => value !== undefined)
    .map(([key, value]) => `${`${key}:`.padEnd(16)} ${value}`);
}
