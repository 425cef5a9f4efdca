import { expect, it } from 'vitest';
import { createService, StorageError } from '../../index.js';
import { diskTree, readTree } from '../support/trees.js';

/** Settles each file only when it is drained, as `outcomeOf` says. */
function delegateOf(outcomeOf) {
  const files = [];
  const drain = async () => {
    for (const file of files.splice(0)) await file.settle(outcomeOf(file));
  };
  return { add: async (file) => void files.push(file), drain };
}

it('gives a delegate the files, and does links, directories and deletions itself', async () => {
  const [source, dest] = [diskTree({ a: 'abc', link: '-> a', 'empty/': '' }), diskTree({ extra: '' })];
  const seen = [];
  const delegate = delegateOf((file) => seen.push([file.dest.path, file.overwrite, readTree(dest)]) && { bytes: 3 });
  const result = await createService().sync(source, dest, { delegate, delete: true });
  expect(seen).toEqual([['a', 'always', { extra: '' }]]);
  expect(result).toEqual({ files: 2, bytes: 3, skipped: 0, deleted: 1 });
  expect(readTree(dest)).toEqual({ link: '-> a', 'empty/': '' });
});

it('deletes nothing when a delegate reports a failure', async () => {
  const dest = diskTree({ extra: '' });
  const delegate = delegateOf(() => ({ error: new StorageError('TIMEOUT', 'late') }));
  const syncing = createService().sync(diskTree({ a: '' }), dest, { delegate, delete: true, continueOnError: true });
  await expect(syncing).rejects.toMatchObject({ code: 'INCOMPLETE', failures: [{ code: 'TIMEOUT' }] });
  expect(readTree(dest)).toEqual({ extra: '' });
});

it('does not delegate a transfer with a modifier', async () => {
  const options = { delegate: delegateOf(() => ({ bytes: 0 })), modify: (body) => body };
  await expect(createService().copy(diskTree({ a: '' }), diskTree({}), options)).rejects.toMatchObject({
    code: 'UNSUPPORTED',
  });
});
