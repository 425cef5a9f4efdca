import { readdirSync, readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';

/** A test file that mocks, or that changes or measures its process, needs one of its own. */
const USES_ITS_PROCESS = /\bvi\.|process\.(chdir|umask|getActive|memoryUsage)|\/proc\/self|subscribe\(/;

const root = new URL('.', import.meta.url);
const files = readdirSync(new URL('test', root), { recursive: true, encoding: 'utf8' })
  .filter((path) => path.endsWith('.test.ts'))
  .map((path) => `test/${path.replaceAll('\\', '/')}`);
// Sharing saves starting Node and loading the source for each file. The full run prefers tests that cannot affect each other.
const mayShare = (file: string) =>
  !process.env.AFS_TEST_REQUIRE_ALL && !USES_ITS_PROCESS.test(readFileSync(new URL(file, root), 'utf8'));

export default defineConfig({
  test: {
    projects: [
      { extends: true, test: { name: 'shared', include: files.filter(mayShare), isolate: false } },
      { extends: true, test: { name: 'single', include: files.filter((file) => !mayShare(file)) } },
    ],
    // The tests often wait, so even two cores keep several workers busy. Real servers need some of the cores.
    maxWorkers: Math.max(process.env.AFS_TEST_REQUIRE_ALL ? 3 : 4, availableParallelism() - 1),
    reporters: ['./test/support/reporter.ts'],
    testTimeout: 120_000,
    hookTimeout: 120_000,
    env: {
      AWS_EC2_METADATA_DISABLED: 'true',
      // Keeps Azure's default credentials from asking a metadata address.
      AZURE_TOKEN_CREDENTIALS: 'EnvironmentCredential',
      no_proxy: '*',
      METADATA_SERVER_DETECTION: 'none',
      AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: 'true',
    },
  },
});
