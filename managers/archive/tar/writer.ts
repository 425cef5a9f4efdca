import { StorageError } from '../../../src/core/errors.js';
import type { Body } from '../../../src/core/object.js';
import { KIB } from '../../../src/core/options.js';
import { EMPTY, inBlocks, withoutLast } from '../bodies.js';
import type { Codec } from '../codecs/index.js';
import type { Addition, Context, Item, Writer } from '../format.js';
import { type Packed, pack } from '../pack.js';
import { contentOf, type Extent } from './content.js';
import { BLOCK } from './header.js';
import type { TarMember } from './member.js';
import { Pass, type TarSource } from './source.js';

const END_MARKER = 2 * BLOCK;
/** Names that archiver and a ustar header keep as they are. */
const SIMPLE_NAME = /^(?!\w+:|\.\.\/|\/)[ -[\]-~]{1,99}$/;
const LARGEST_ID = 0o777777;
const LATEST_SECOND = 0o77777777777;

/** Writes new entries with archiver, and copies old ones raw, with all that their headers hold. */
export class TarWriter implements Writer<TarMember> {
  readonly leading = [];
  readonly #context: Context;
  readonly #encode: (body: Body) => Body;
  readonly #reproducible: boolean;
  readonly #original: TarSource | undefined;
  /** Old members that are in the new tar, so that hard links to them still hold. */
  readonly #carried = new Set<TarMember>();
  /** The names under which the data of lost targets has been written again. */
  readonly #rescued = new Map<Extent, string>();

  constructor(context: Context, codec: Codec | undefined, reproducible: boolean, original?: TarSource) {
    if (codec && !codec.encode) throw unwritable(codec.name);
    this.#context = context;
    this.#encode = (body) => codec?.encode?.(body) ?? body;
    this.#reproducible = reproducible;
    this.#original = original;
  }

  check(): void {}

  async *write(items: readonly Item<TarMember>[]): Body {
    const copying = this.#original && new Pass(this.#original);
    const rescuing = this.#original && new Pass(this.#original);
    const run: Packed[] = [];
    try {
      for (const item of items) {
        if ('kept' in item) {
          if (run.length > 0) yield* packRun(run.splice(0));
          if (copying && rescuing) yield* this.#carry(item.kept, copying, rescuing);
        } else if (Buffer.isBuffer(item.content) || item.size !== undefined) {
          run.push(this.#packed(item));
        } else {
          yield* packRun(run.splice(0));
          yield* this.#measured(item, item.content);
        }
      }
      yield* packRun(run);
    } finally {
      copying?.close();
      rescuing?.close();
    }
  }

  wrap(entries: Body): Body {
    async function* ended(): Body {
      yield* entries;
      yield Buffer.alloc(END_MARKER);
    }
    return this.#encode(inBlocks(ended(), 256 * KIB));
  }

  #carry(member: TarMember, copying: Pass, rescuing: Pass): Body {
    const { target, start, end, data, name, type, mode, modified, linkTarget, owner } = member;
    this.#carried.add(member);
    if (!target || this.#carried.has(target)) return copying.reach(start).stream(start, end);

    // A hard link whose target is gone takes over the old content.
    if (member.unreadable) {
      throw new StorageError(
        'UNSUPPORTED',
        `${JSON.stringify(member.path)} would lose its target: ${member.unreadable}`,
      );
    }
    const heir = this.#rescued.get(data);
    const fields = { name, mode, modified, owner };
    if (heir !== undefined) return packRun([packed({ ...fields, type: 'link', linkTarget: heir, content: EMPTY })]);
    this.#rescued.set(data, name);
    this.#original?.checkExpansion(data.size);
    const content = type === 'file' && data.size > 0 ? contentOf(data, rescuing.reach(data.start)) : EMPTY;
    return packRun([packed({ ...fields, type, linkTarget, content, size: data.size })]);
  }

  /** A header needs the size, so content of unknown length is set aside first. */
  async *#measured(entry: Addition<TarMember>, content: Body): Body {
    const spool = this.#context.spool();
    try {
      await spool.append(content);
      yield* packRun([this.#packed({ ...entry, content: spool.read(0, spool.size), size: spool.size })]);
    } finally {
      await spool.close();
    }
  }

  #packed(entry: Addition<TarMember>): Packed {
    const { path, replaces } = entry;
    const name = replaces?.name.startsWith('./') ? `./${path}` : path;
    return packed({ ...entry, name, owner: this.#reproducible ? undefined : replaces?.owner });
  }
}

export function unwritable(compression: string): StorageError {
  return new StorageError(
    'UNSUPPORTED',
    `a tar cannot be written with ${compression} compression; use .tar.gz or .tar`,
  );
}

async function* packRun(entries: readonly Packed[]): Body {
  if (entries.length === 0) return;
  const { TarArchive } = await import('archiver');
  yield* withoutLast(pack(new TarArchive(), entries), END_MARKER);
}

type Fields = Pick<Addition<TarMember>, 'content' | 'size' | 'linkTarget'> &
  Partial<Pick<TarMember, 'mode' | 'modified' | 'owner'>> & { name: string; type: TarMember['type'] | 'link' };

/** Puts into pax records whatever archiver would rewrite or clamp. */
function packed({ name, type, mode, modified = new Date(0), linkTarget, owner, content, size }: Fields): Packed {
  const pax: Record<string, string | number> = {};
  const simple = SIMPLE_NAME.test(name) && !name.includes('//');
  if (!simple) pax.path = type === 'directory' ? `${name}/` : name;
  for (const key of ['uid', 'gid'] as const) if (owner && owner[key] > LARGEST_ID) pax[key] = owner[key];
  for (const key of ['uname', 'gname'] as const) if (owner && Buffer.byteLength(owner[key]) > 31) pax[key] = owner[key];
  const seconds = Math.floor(modified.getTime() / 1000);
  if (seconds < 0 || seconds > LATEST_SECOND) pax.mtime = seconds;
  const data = {
    ...Object.fromEntries(Object.entries(owner ?? {}).filter(([key]) => !(key in pax))),
    name: simple ? name : 'PaxEntry',
    type,
    // As a number, 0 would be taken for no mode at all.
    mode: mode === 0 ? '0' : mode,
    date: 'mtime' in pax ? new Date(0) : modified,
    linkname: linkTarget,
    pax: Object.keys(pax).length > 0 ? pax : undefined,
    // Without these, archiver collects a stream in memory.
    stats: Buffer.isBuffer(content) ? false : { size },
  };
  return { content, data };
}
