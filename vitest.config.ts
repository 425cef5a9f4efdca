import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    // The tests mostly wait on servers, so even two cores keep three workers busy.
    maxWorkers: Math.max(3, availableParallelism() - 1),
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
