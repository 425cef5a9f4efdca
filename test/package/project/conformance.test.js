jest.useFakeTimers();
const { mkdtempSync, rmSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { createService } = require('afs-ts');
const { conformance } = require('afs-ts/conformance');
const { createFaker } = require('afs-ts/faker');

describe('a bucket of the faker', () => {
  conformance({ describe, it, setup: () => ({ fs: createFaker({ minPartSize: 1024 }), url: 's3://bucket/suite/' }) });
});

describe('the disk', () => {
  function setup() {
    const dir = mkdtempSync(`${tmpdir()}/afs-jest-`);
    return { fs: createService(), url: `file://${dir}/`, teardown: () => rmSync(dir, { recursive: true }) };
  }
  conformance({ describe, it, setup });
});
