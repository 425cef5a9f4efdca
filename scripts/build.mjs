// `npm run build`, and `prepare`, which npm runs after an install, before a pack, and for an install from git.
import { build, install } from './checkout.mjs';

// The install that these scripts start runs `prepare` in its turn, and is followed by a build anyway.
if (!process.env.AFS_PREPARING) {
  install();
  build();
}
