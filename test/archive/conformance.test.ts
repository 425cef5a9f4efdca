import { describe, it } from 'vitest';
import { conformance } from '../../faker/conformance/index.js';
import { workspace } from './support.js';

describe.each(['a.zip', 'a.tar', 'a.tar.gz'])('inside %s', (name) => {
  conformance({
    describe,
    it,
    async setup() {
      const { fs, url } = workspace();
      await fs.create(url(name), { directory: true });
      return { fs, url: url(name) };
    },
  });
});
