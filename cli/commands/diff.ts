import type { DiffOptions, ObjectEvent } from '../../index.js';
import { defineCommand } from '../command.js';
import { headers, sideHeaders } from '../flags/headers.js';
import { selection } from '../flags/selection.js';
import { comparing, links, pace } from '../flags/transfer.js';
import { toUrl } from '../operands.js';
import { objectRecord } from '../output.js';
import { warningFor } from '../report.js';

export default defineCommand<object, DiffOptions>({
  summary: 'Show what is missing, changed or extra at a destination; the status is 1 if there is any',
  operands: '<source> <dest>',
  groups: [comparing, pace, links, selection, headers, sideHeaders],
  examples: ['afs diff ./site s3://bucket/site', 'afs diff ./photos me@host:photos --compare content'],
  async run({ fs, output, args, options }) {
    const onObject = (event: ObjectEvent) => output.warn(`${event.object.url}: ${warningFor(event)}`);
    let isSame = true;
    for await (const { path, status, source, dest } of fs.diff(toUrl(args[0]), toUrl(args[1] ?? ''), {
      ...options,
      onObject,
    })) {
      isSame = false;
      const record = { path, status, source: source && objectRecord(source), dest: dest && objectRecord(dest) };
      await output.mention(record, `${status.padEnd(7)} ${path}${(source ?? dest)?.type === 'directory' ? '/' : ''}`);
    }
    return isSame;
  },
});
