import { HTTP_CAPABILITIES } from '../../managers/http/capabilities.js';
import { StorageError } from '../../src/core/errors.js';
import { decodeLeniently } from '../../src/core/location.js';
import type { Manager } from '../../src/core/manager.js';
import type { Memory } from './memory.js';
import { ObjectManager, type Slot } from './objects.js';
import type { Signatures } from './signatures.js';

/** Web servers that take PUT and DELETE, and have ranges and strong ETags. */
export function createWebManager(memory: Memory, signatures: Signatures): Manager {
  const describe: Slot['describe'] = (data, { contentType }) => ({
    type: 'file',
    size: data.length,
    version: `"${memory.nextSerial()}"`,
    modified: new Date(new Date().setUTCMilliseconds(0)),
    contentType,
  });
  return new ObjectManager(HTTP_CAPABILITIES, (at, use) => {
    const signed = signatures.redeem(at, use);
    if (signed) return signed;
    if (use === 'delete' && at.namesDirectory) {
      throw new StorageError('UNSUPPORTED', 'a directory cannot be deleted over HTTP; name each file');
    }
    const shelf = memory.shelf(`${at.scheme}://${at.authority.replace(/^.*@/, '')}`);
    const keyFor = (query: string) => JSON.stringify([decodeLeniently(at.path), query]);
    // As on a file server, a query that nothing was written under is passed over.
    const key = use === 'write' || shelf.get(keyFor(at.query)) ? keyFor(at.query) : keyFor('');
    return { shelf, key, describe };
  });
}
