// `npm start -- <arguments>`: the command, run in this process so that it gets the signals and sets the exit status.
import { build, install } from './checkout.mjs';

install();
build();
// npm runs scripts in the package's root, but relative paths start where the user is.
if (process.env.npm_lifecycle_event === 'start' && process.env.INIT_CWD) process.chdir(process.env.INIT_CWD);
await import('../dist/cli/main.js');
