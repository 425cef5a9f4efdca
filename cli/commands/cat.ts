import type { ReadOptions } from '../../index.js';
import { defineCommand, UsageError } from '../command.js';
import { content, range, reading } from '../flags/content.js';
import { headers } from '../flags/headers.js';
import { refuseOthers, STANDARD, toUrl } from '../operands.js';
import { forEachMatch, GLOB_FLAG } from '../patterns.js';
import { printFile, standardInput } from '../streams.js';

export default defineCommand<{ json?: boolean; glob?: boolean }, ReadOptions>({
  summary: 'Print the content of files',
  operands: '<url...>',
  flags: [GLOB_FLAG],
  groups: [range, reading, content, headers],
  examples: ['afs cat s3://bucket/app.war/zip://localhost/WEB-INF/web.xml', 'afs cat gs://bucket/big.csv --size 4K'],
  async run(invocation) {
    const { args, flags, options, output, call } = invocation;
    if (flags.json) throw new UsageError('--json does not work with cat, which prints the content as it is');
    if (args.includes(STANDARD)) refuseOthers(options, [...Object.keys(call), 'http'], 'standard input');
    const urls = args.map((operand) => (operand === STANDARD ? operand : toUrl(operand)));
    return forEachMatch(invocation, urls, async (url) => {
      if (url !== STANDARD) return printFile(invocation, url, options);
      for await (const chunk of standardInput(call)) await output.write(chunk);
    });
  },
});
