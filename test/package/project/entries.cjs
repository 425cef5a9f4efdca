// Every entry gives the same names to `require` and to `import`, and each knows the other's errors.
const assert = require('node:assert/strict');

async function main() {
  for (const path of Object.keys(require('afs-ts/package.json').exports).filter((each) => !each.endsWith('.json'))) {
    const name = `afs-ts${path.slice(1)}`;
    assert.notDeepEqual(Object.keys(require(name)), [], `${name} exports nothing`);
    assert.deepEqual(Object.keys(require(name)).sort(), Object.keys(await import(name)).sort());
  }

  const forJest = require(require.resolve('afs-ts/package.json').replace('package.json', 'dist/cjs/index.js'));
  const copies = [require('afs-ts'), await import('afs-ts'), forJest];
  for (const { createService } of copies) {
    const error = await createService()
      .stat('missing')
      .catch((thrown) => thrown);
    for (const { StorageError } of copies) assert.ok(error instanceof StorageError);
  }
}

process.exitCode = 1;
main().then(() => {
  process.exitCode = 0;
});
