// Prints each failure, each case that cannot run with its reason, and the counts.
import { basename } from 'node:path';
import { inspect } from 'node:util';

export default async function* report(events) {
  const counts = { passed: 0, failed: 0, 'not run': 0 };
  for await (const { type, data } of events) {
    const error = data.details?.error;
    if (type === 'test:diagnostic' && /^(Error|Warning)/.test(data.message)) yield `${data.message}\n`;
    if (!/^test:(pass|fail)$/.test(type) || error?.failureType === 'subtestsFailed') continue;
    if (error) yield `FAILED: ${data.name}\n${inspect(error.cause ?? error)}\n`;
    else if (data.skip) yield `Not run: ${data.name} (${data.skip})\n`;
    if (error || data.details.type !== 'suite') counts[error ? 'failed' : data.skip ? 'not run' : 'passed']++;
  }
  const summary = Object.entries(counts).map(([what, count]) => `${count} ${what}`);
  yield `${basename(process.argv[1])} on ${process.platform}: ${summary.join(', ')}\n`;
}
