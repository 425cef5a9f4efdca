// `npm test -- <arguments>`: vitest, after the build that the command's tests run.
import { pathToFileURL } from 'node:url';
import { binOf, build, install } from './checkout.mjs';

install();
build();
process.argv.splice(2, 0, 'run');
await import(pathToFileURL(binOf('vitest', 'vitest')).href);
