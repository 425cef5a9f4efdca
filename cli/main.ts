#!/usr/bin/env node
import { readFileSync } from 'node:fs';

// Notices about the SDKs are for those who build on them, and nothing that a user of the command can act on.
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
process.noDeprecation ||= true;

const args = process.argv.slice(2);
if (args[0] === '--version' || args[0] === '-V') {
  console.log(JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8')).version);
} else {
  const { dispatch } = await import('./dispatch.js');
  const status = await dispatch(args);
  // A process warning is printed only in the next tick.
  process.nextTick(() => process.exit(status));
}
