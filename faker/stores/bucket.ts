import { toHeaders } from '../../managers/common/content-headers.js';
import { ensureMarker, fileOrMarker } from '../../managers/common/marker.js';
import { checkExpiry } from '../../managers/common/refusals.js';
import { isAtOrUnder } from '../../managers/common/staged.js';
import { StorageError } from '../../src/core/errors.js';
import { baseName, Location, parentPath, withoutSlash } from '../../src/core/location.js';
import type {
  Buckets,
  Call,
  Capabilities,
  Conditions,
  CopySource,
  Entry,
  Leftover,
  ListCall,
  Listed,
  Page,
  SignedForm,
  SignTerms,
  WriteCall,
} from '../../src/core/manager.js';
import type { Attributes } from '../../src/core/object.js';
import { compareKeys } from '../../src/core/order.js';
import type { Shelf } from './memory.js';
import { copyOf, type Locate, ObjectManager, type Slot, type Stored } from './objects.js';
import type { GrantTerms, Signatures } from './signatures.js';

const ANY_BUCKET = new Location({ scheme: '', authority: 'bucket' });

/** What sets one kind of bucket apart. */
export interface Dialect extends Pick<Slot, 'describesWrites' | 'classOption'> {
  capabilities: Capabilities;
  /** The same text for the same bucket, and for no other. It throws for a name that no bucket can have. */
  bucketOf(at: Location): string;
  /** Throws for a key that the store refuses. */
  checkKey(at: Location, use: 'read' | 'write' | 'delete'): void;
  /** Default: true. */
  hasForms?: boolean;
  /** Throws for what the store cannot sign. */
  checkGrant?(terms: GrantTerms): void;
  describe(key: string, data: Buffer, attributes: Stored, parts?: readonly Buffer[]): Entry;
  /** As much of an entry as a listing gives. */
  listed(entry: Entry): Entry;
}

export interface BucketSetting {
  shelf(name: string): Shelf;
  shelves: ReadonlyMap<string, Shelf>;
  signatures: Signatures;
  pageSize: number;
}

/** Buckets in memory. Each is there as soon as it is named. */
export class BucketManager extends ObjectManager {
  constructor(
    private readonly dialect: Dialect,
    private readonly setting: BucketSetting,
  ) {
    const locate: Locate = (at, use) => {
      const shelf = setting.shelf(dialect.bucketOf(at));
      dialect.checkKey(at, use);
      const { describesWrites, classOption } = dialect;
      return {
        shelf,
        key: at.path,
        describesWrites,
        classOption,
        describe: (...object) => dialect.describe(at.path, ...object),
      };
    };
    super(dialect.capabilities, locate);
    if (dialect.hasForms === false) Object.assign(this, { signForm: undefined });
  }

  readonly buckets: Buckets = {
    list: async () => {
      const account = parentPath(this.dialect.bucketOf(ANY_BUCKET));
      const own = [...this.setting.shelves].filter(([name, { created }]) => created && parentPath(name) === account);
      return {
        entries: own.map(([name, { created }]) => ({ type: 'directory', path: baseName(name), modified: created })),
      };
    },
    create: async (at) => {
      const shelf = this.setting.shelf(this.dialect.bucketOf(at));
      if (shelf.created) throw new StorageError('ALREADY_EXISTS', 'the bucket already exists');
      shelf.created = new Date();
    },
    delete: async (at) => {
      const shelf = this.setting.shelf(this.dialect.bucketOf(at));
      if (!shelf.created) throw new StorageError('NOT_FOUND', 'the bucket does not exist');
      shelf.created = undefined;
      shelf.uploads.clear();
    },
  };

  override async stat(at: Location): Promise<Entry> {
    return fileOrMarker(at.path, await super.stat(at));
  }

  async list(at: Location, { deep, cursor, limit, after }: ListCall): Promise<Page> {
    const shelf = this.setting.shelf(this.dialect.bucketOf(at));
    const most = Math.min(limit || Infinity, this.setting.pageSize);
    const { prefix } = at;
    const { keys } = shelf;
    const entries: Listed[] = [];
    let last = cursor ?? after;
    for (let index = firstFrom(keys, prefix + (last ?? '')); keys[index]?.startsWith(prefix); index++) {
      const key = keys[index] as string;
      const rest = key.slice(prefix.length);
      const shared = deep ? '' : rest.slice(0, rest.indexOf('/') + 1);
      const path = shared || rest;
      if (path === last) continue;
      if (entries.length === most) return { entries, cursor: last };
      const entry = shared ? undefined : shelf.get(key)?.entry;
      entries.push(
        entry ? { ...copyOf(fileOrMarker(key, this.dialect.listed(entry))), path } : { type: 'directory', path },
      );
      last = path;
    }
    return { entries };
  }

  async copy(from: CopySource, to: Location, call: WriteCall): Promise<Entry> {
    return this.store(to, this.find(from.at, from.entry.version).data, call);
  }

  async mkdir(at: Location, call: Call & { attributes: Attributes }): Promise<void> {
    if (at.path === '') return;
    const key = at.asDirectory();
    const writeEmpty = async (conditions: Conditions) => this.store(key, Buffer.alloc(0), { ...call, ...conditions });
    await ensureMarker({ stat: () => super.stat(key), writeEmpty }, call.attributes);
  }

  async findLeftovers(at: Location): Promise<Leftover[]> {
    const { uploads } = this.setting.shelf(this.dialect.bucketOf(at));
    return [...uploads]
      .filter(({ key }) => isAtOrUnder(at, key))
      .map((upload) => ({
        at: at.withPath(`${upload.key}.afs.upload`),
        size: upload.parts.reduce((sum, { length }) => sum + length, 0),
        modified: new Date(upload.modified),
        discard: async () => void uploads.delete(upload),
      }));
  }

  async identify(at: Location): Promise<string> {
    return withoutSlash(`${this.dialect.bucketOf(at)}/${at.path}`);
  }

  async sign(at: Location, call: SignTerms & { method: 'GET' | 'PUT' }): Promise<string> {
    return this.#grant(at, call);
  }

  /** The faker takes no POST, so an upload to the form's URL stands for one. */
  async signForm(at: Location, call: SignTerms & { maxSize?: number }): Promise<SignedForm> {
    const { contentType, contentDisposition } = call;
    const headers = toHeaders({ contentType, contentDisposition });
    return {
      url: this.#grant(at, { ...call, method: 'POST' }),
      fields: { key: at.path, ...headers },
    };
  }

  #grant(at: Location, terms: GrantTerms): string {
    this.locate(at, 'write');
    checkExpiry(terms);
    this.dialect.checkGrant?.(terms);
    return this.setting.signatures.grant(at, terms, (use) => this.locate(at, use));
  }

  async setAttributes(at: Location, { attributes }: { attributes: Attributes }): Promise<void> {
    const object = this.find(at);
    const { version, likelyMd5 } = object.entry;
    const given = Object.fromEntries(Object.entries(attributes).filter(([, value]) => value !== undefined));
    object.entry = {
      ...this.dialect.describe(at.path, object.data, { ...object.entry, ...given }),
      version,
      likelyMd5,
    };
  }
}

/** The index of the first key that is not before `key`. */
function firstFrom(keys: readonly string[], key: string): number {
  let [low, high] = [0, keys.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (compareKeys(keys[middle] as string, key) < 0) low = middle + 1;
    else high = middle;
  }
  return low;
}
