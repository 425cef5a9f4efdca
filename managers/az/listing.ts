import { ifFound, StorageError } from '../../src/core/errors.js';
import { decodeLeniently, type Location } from '../../src/core/location.js';
import type { ListCall, Listed, Page } from '../../src/core/manager.js';
import { compareKeys } from '../../src/core/order.js';
import type { Watch } from '../common/exchange.js';
import { fileOrMarker } from '../common/marker.js';
import { answerOf, checkListed } from '../common/refusals.js';
import type { Query } from '../common/urls.js';
import type { Api } from './api.js';
import { getBlob } from './blobs.js';
import { containerPath, hasEmptySegment } from './names.js';
import { type Blob, isFolder, toEntry } from './properties.js';
import { fields, nextMarker, unescapeXml } from './xml.js';

/** Azure gives up to 5,000, but a wide listing holds 32 pages. */
const PAGE_SIZE = 1000;
/** The first version of the protocol whose listings take `startFrom`. */
const STARTS_ANYWHERE = '2026-02-06';
/** The name, then for a blob its properties and metadata. A name of metadata can be that of any other element. */
const ITEM =
  /<(Blob|BlobPrefix)>\s*<Name( Encoded="true")?[^>]*>([^<]*)<\/Name>((?:<Metadata>.*?<\/Metadata>(?!<\/Metadata>)|.)*?)<\/\1>/gs;

/** One page as Azure gives it. A shared prefix has no `blob`. */
export async function listBlobs(api: Api, at: Location, query: Query & { prefix?: string }, watch: Watch) {
  const { prefix = '', startFrom } = query;
  const { xml } = await api.xml(
    {
      method: 'GET',
      path: containerPath(at),
      query: { restype: 'container', comp: 'list', maxresults: PAGE_SIZE, ...query, prefix: prefix || undefined },
      headers: startFrom ? { 'x-ms-version': STARTS_ANYWHERE } : {},
    },
    'EnumerationResults',
    watch,
  );
  const items = Array.from(xml.matchAll(ITEM), ([, kind, isEncoded, written = '', rest = '']) => {
    const name = isEncoded ? decodeLeniently(unescapeXml(written)) : unescapeXml(written);
    checkListed(name, prefix);
    return { name, blob: kind === 'Blob' ? blobOf(rest) : undefined };
  });
  return { items, marker: nextMarker(xml) };
}

function blobOf(xml: string): Blob {
  const listed = fields(/<Properties>(.*?)<\/Properties>/s.exec(xml)?.[1] ?? '');
  const properties = {
    ...Object.fromEntries(Object.entries(listed).map(([name, value]) => [name.toLowerCase(), value || undefined])),
    'x-ms-access-tier': listed.AccessTier,
    'x-ms-blob-type': listed.BlobType,
    'x-ms-resource-type': listed.ResourceType,
    'x-ms-tag-count': listed.TagCount,
  };
  return { properties, metadata: fields(/<Metadata>(.*)<\/Metadata>/s.exec(xml)?.[1] ?? '') };
}

/** Where a listing stands. */
interface Cursor {
  marker?: string;
  startFrom?: string;
  /** Folders that Azure has listed, as `d`, and whose place, as `d/`, is further on. */
  waiting: string[];
}

/** Lists containers as prefixes, in which a folder is the marker of its name. */
export class Lister {
  #isHierarchical: boolean | undefined;
  /** A listing that starts between `d` and `d/` would miss the folder. Some servers cannot start one anywhere. */
  #mayJump = true;

  constructor(private readonly api: Api) {}

  /** Whether the account has a hierarchical namespace, as far as the caller may know. */
  async isHierarchical(at: Location, watch: Watch): Promise<boolean> {
    const query = { restype: 'account', comp: 'properties' };
    this.#isHierarchical ??= await unlessRefused(
      this.api.head({ method: 'GET', path: containerPath(at), query }, watch),
    ).then((response) => response && response.headers['x-ms-is-hns-enabled'] === 'true');
    if (this.#isHierarchical !== undefined) return this.#isHierarchical;
    const [first] = (await unlessRefused(listBlobs(this.api, at, { maxresults: 1 }, watch)))?.items ?? [];
    if (first) this.#isHierarchical = first.blob?.properties['x-ms-resource-type'] !== undefined;
    return this.#isHierarchical ?? false;
  }

  /** Refuses a name that a hierarchy would take for another: `a//b` for `a/b`, and `a/` for `a`. */
  async checked(at: Location, watch: Watch): Promise<Location> {
    if (!hasEmptySegment(at) || !(await this.isHierarchical(at, watch))) return at;
    throw new StorageError('INVALID_ARGUMENT', 'in a hierarchical namespace, no segment of a name is empty');
  }

  async page(at: Location, call: ListCall): Promise<Page> {
    await this.checked(at.asFile(), call);
    const { prefix } = at;
    const { deep, limit, after } = call;
    const from: Cursor = call.cursor ? JSON.parse(call.cursor) : { waiting: [] };
    const mayJump = after && this.#mayJump && (deep || !after.includes('/'));
    if (mayJump && !(await this.isHierarchical(at, call))) from.startFrom = prefix + after;
    const { marker, startFrom } = from;
    const maxresults = Math.min(limit || PAGE_SIZE, PAGE_SIZE);
    const query = { prefix, delimiter: deep ? undefined : '/', include: 'metadata', maxresults, marker, startFrom };
    const [waiting, page] = await Promise.all([
      marker ? from.waiting : this.#foldersBefore(at, startFrom && after, call),
      listBlobs(this.api, at, query, call).catch((error) => {
        if (!startFrom || marker || answerOf(error).status !== 400) return this.#belowFile(at, error, call);
        this.#mayJump = false;
        return undefined;
      }),
    ]);
    if (!page) return this.page(at, call);
    const entries: Listed[] = [];
    // Some servers list the prefixes after the blobs.
    if (!deep) page.items.sort((a, b) => compareKeys(a.name, b.name));
    for (const { name, blob } of page.items) {
      if (name === startFrom) continue;
      const path = name.slice(prefix.length);
      for (let last = waiting.at(-1); last !== undefined && compareKeys(last, path) <= 0; last = waiting.at(-1)) {
        waiting.pop();
        if (last !== path) entries.push({ type: 'directory', path: last });
      }
      if (blob && isFolder(blob) && !name.endsWith('/')) {
        this.#mayJump = false;
        waiting.push(`${path}/`);
      } else entries.push({ ...(blob ? fileOrMarker(name, toEntry(blob)) : { type: 'directory' }), path });
    }
    if (page.marker) return { entries, cursor: JSON.stringify({ marker: page.marker, startFrom, waiting }) };
    return { entries: [...entries, ...waiting.reverse().map((path): Listed => ({ type: 'directory', path }))] };
  }

  /** The folders whose names come before the start of a listing, and whose markers are in it: the directory's own too. */
  async #foldersBefore(at: Location, after: string | undefined, call: ListCall): Promise<string[]> {
    // Without a limit, the start is a guess or a jump, and `#mayJump` has seen to those.
    const ends = after && call.limit ? [...after.matchAll(/[^/-\uffff]|$/g)] : [];
    const paths = after ? ends.map(({ index }) => `${after.slice(0, index)}/`) : [''];
    const areFolders = paths.map(async (path) => {
      const name = at.child(path);
      const blob = /[^/]\/$/.test(name.path) && (await unlessRefused(getBlob(this.api, name.asFile(), call)));
      return blob && isFolder(blob) ? [path] : [];
    });
    return (await Promise.all(areFolders)).flat();
  }

  /** A hierarchy refuses to list a prefix that leads through a file, where a flat container finds nothing. */
  async #belowFile(at: Location, error: unknown, watch: Watch): ReturnType<typeof listBlobs> {
    const { status } = answerOf(error);
    if ((status === 400 || status === 409) && at.path !== '' && (await this.isHierarchical(at, watch))) {
      const own = await ifFound(getBlob(this.api, at.asFile(), watch));
      if (!own || !isFolder(own)) return { items: [], marker: undefined };
    }
    throw error;
  }
}

function unlessRefused<T>(request: Promise<T>): Promise<T | undefined> {
  return request.catch((error) => {
    if (!(error instanceof StorageError) || error.retryable || error.code === 'ABORTED') throw error;
    return undefined;
  });
}
