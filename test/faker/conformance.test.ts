import { describe, it } from 'vitest';
import { conformance } from '../../faker/conformance/index.js';
import { createFaker } from '../../faker/index.js';

describe.each([
  's3://bucket/suite/',
  'gs://bucket/',
  'https://example.com/suite/',
  'scp://me@host/~/',

  'file:///',
  's3://bucket/a.zip/zip://localhost/',
])('%s', (url) => {
  conformance({ describe, it, setup: () => ({ fs: createFaker({ minPartSize: 64 * 1024, pageSize: 7 }), url }) });
});
