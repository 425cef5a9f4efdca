// The blocks that are staged for a blob. All writers share them, and Azure drops them at a commit, or after a week.
import { randomUUID } from 'node:crypto';
import { hasCode, ifFound } from '../../src/core/errors.js';
import type { Location } from '../../src/core/location.js';
import type { Leftover } from '../../src/core/manager.js';
import type { Watch } from '../common/exchange.js';
import { isAtOrUnder, tidy } from '../common/staged.js';
import type { Api, AzCall } from './api.js';
import { creator, getBlob } from './blobs.js';
import { deleteBlob } from './deleter.js';
import { listBlobs } from './listing.js';
import { blobPath } from './names.js';
import type { AzOptions } from './options.js';
import { toEntry } from './properties.js';
import { document, elements, fields } from './xml.js';

/** As long as AzCopy's. All the ids of one blob must be of one length. */
export const ID_BYTES = 36;
/** A shorter id could not keep two writers apart. */
export const SHORTEST_ID = 6;
export const WRITER_BYTES = 7;
const MARK = 'afs';

/** What an id says, in this order, so that one which is cut short is still unique. */
interface BlockName {
  number: number;
  /** Random, for each upload. */
  writer: Buffer;
  staged: Date;
  /** In base64. A block that is copied on the server has none. */
  md5?: string;
}

export function blockId({ number, writer, staged, md5 = '' }: BlockName, length: number): string {
  const id = Buffer.alloc(Math.max(length, ID_BYTES));
  id.writeUInt16BE(number);
  writer.copy(id, 2);
  id.write(MARK, 9);
  id.writeUInt32BE(Math.floor(staged.getTime() / 1000), 12);
  id.write(md5, 16, 'base64');
  return id.toString('base64', 0, length);
}

/** `undefined` for the id of another program. */
function parseId(text: string): Omit<BlockName, 'writer'> | undefined {
  const id = Buffer.from(text, 'base64');
  if (id.length < ID_BYTES || id.toString('latin1', 9, 12) !== MARK) return undefined;
  return {
    number: id.readUInt16BE(),
    staged: new Date(id.readUInt32BE(12) * 1000),
    md5: id.toString('base64', 16, 32),
  };
}

export async function listBlocks(
  api: Api,
  at: Location,
  blocklisttype: 'committed' | 'uncommitted' | 'all',
  watch: Watch,
) {
  const request = api.xml(
    { method: 'GET', path: blobPath(at), query: { comp: 'blocklist', blocklisttype } },
    'BlockList',
    watch,
  );
  const { xml = '', etag } = (await ifFound(request)) ?? {};
  const blocks = elements(xml, 'Block').map(fields);
  return { blocks: blocks.map(({ Name = '', Size }) => ({ id: Name, size: Number(Size), ours: parseId(Name) })), etag };
}

/** The request that makes a blob of these blocks. */
export function blockList(ids: readonly string[]) {
  return {
    query: { comp: 'blocklist' },
    body: document('BlockList', ids.map((id) => `<Latest>${id}</Latest>`).join('')),
  };
}

/** Names that have no blob, and only blocks of ours. Those of a blob that exists cannot go without changing it. */
export async function findLeftovers(api: Api, root: Location, call: AzCall): Promise<Leftover<AzOptions>[]> {
  const leftovers: Leftover<AzOptions>[] = [];
  let marker: string | undefined;
  do {
    const page = await listBlobs(api, root, { prefix: root.path, include: 'uncommittedblobs', marker }, call);
    for (const { name, blob } of page.items) {
      // Azure gives no MD5 for such a name, which spares most empty files a request.
      const mayBeStaged = !Number(blob?.properties['content-length']) && !blob?.properties['content-md5'];
      if (!mayBeStaged || !isAtOrUnder(root, name) || blob?.properties['x-ms-resource-type'] === 'directory') continue;
      const leftover = await leftoverAt(api, root.withPath(name), call);
      if (leftover) leftovers.push(leftover);
    }
    marker = page.marker;
  } while (marker);
  return leftovers;
}

async function leftoverAt(api: Api, at: Location, call: AzCall): Promise<Leftover<AzOptions> | undefined> {
  if (await ifFound(getBlob(api, at, call))) return undefined;
  const { blocks } = await listBlocks(api, at, 'uncommitted', call);
  if (blocks.length === 0 || !blocks.every(({ ours }) => ours)) return undefined;
  const token = randomUUID();
  return {
    at: at.withPath(`${at.path}.afs.blocks`),
    size: blocks.reduce((sum, { size }) => sum + size, 0),
    modified: new Date(blocks.reduce((latest, { ours }) => Math.max(latest, Number(ours?.staged)), 0)),
    // A plain delete could hit a blob that was committed meanwhile. So an empty blob takes the name, and that is deleted.
    async discard(call) {
      const create = creator(api, at, {
        ...call,
        options: {},
        attributes: { metadata: { afs: token } },
        ifAbsent: true,
      });
      const failure = await tidy(call, async (newCall) => {
        // It may be ours all the same, from a try whose reply was lost.
        await create(blockList([]), newCall()).catch(
          (error) => hasCode(error, 'ALREADY_EXISTS') || Promise.reject(error),
        );
        const blob = await ifFound(getBlob(api, at, newCall()));
        if (blob?.metadata.afs === token) await deleteBlob(api, { at, version: toEntry(blob).version }, newCall());
      });
      if (failure && !hasCode(failure, 'SOURCE_CHANGED')) throw failure;
    },
  };
}
