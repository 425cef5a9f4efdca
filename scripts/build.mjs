// `npm run build`, and `prepare`, which npm runs after an install, before a pack, and for an install from git.
import { build, install, ROOT } from './checkout.mjs';

// For a global install from git, npm links the package to a clone that it then deletes, and would leave a dead command.
const { npm_config_global: isGlobal, npm_config_install_links: copies } = process.env;
if (isGlobal === 'true' && copies !== 'true' && /[/\\]git-clone\w+[/\\]$/.test(ROOT)) {
  console.error('A global install from git needs a flag: npm install -g --install-links <git URL>');
  process.exit(1);
}

// The install that these scripts start runs `prepare` in its turn, and is followed by a build anyway.
if (!process.env.AFS_PREPARING) {
  install();
  build();
}
