import type { Body } from '../../../src/core/object.js';
import type { Addition } from '../format.js';
import type { Extent } from './content.js';
import { BLOCK } from './header.js';
import type { TarMember } from './member.js';
import { secondsOf } from './pack-entry.js';
import { Pass, type TarSource } from './source.js';
import { globalKeysOf, StoredHeader } from './stored-header.js';

/** The tar that is being edited. It gives its members raw, with all that their headers hold. */
export class Original {
  /** What the global headers that have been carried so far give values to. */
  readonly globalKeys = new Set<string>();
  /** One pass follows the members in their order. The other fetches those that are wanted out of turn. */
  readonly #inTurn: Pass;
  readonly #aside: Pass;
  readonly #source: TarSource;
  #rescued = 0;
  /** Old members that are in the new tar, so that hard links to them still hold. */
  readonly #carried = new Set<TarMember>();
  /** The hard links that have taken over the data of lost targets, and the latest member at each of their paths. */
  readonly #heirs = new Map<Extent, { member: TarMember; name: string }>();
  readonly #atHeirsPath = new Map<string, TarMember>();

  constructor(source: TarSource) {
    this.#source = source;
    this.#inTurn = new Pass(source);
    this.#aside = new Pass(source);
  }

  /** The blocks of a member that stays. */
  async *carry(member: TarMember): Body {
    const { path, start, end, target } = member;
    this.#carried.add(member);
    if (this.#atHeirsPath.has(path)) this.#atHeirsPath.set(path, member);
    if (target && !this.#carried.has(target)) return yield* this.#orphan(member, target);
    const cursor = this.#inTurn.reach(start);
    if (headerEnd(member) - start === BLOCK) return yield* cursor.stream(start, end);
    const header = await cursor.bytes(start, headerEnd(member));
    for (const key of globalKeysOf(header)) this.globalKeys.add(key);
    yield header;
    yield* cursor.stream(headerEnd(member), end);
  }

  /** What goes before the `size` bytes of an entry, made of what went before those of its former self. */
  async *headerFor(entry: Addition<TarMember>, former: TarMember, size: number): Body {
    const { path, type, mode, modified, linkTarget, replaces } = entry;
    const pass = former === replaces ? this.#inTurn : this.#aside;
    const header = await this.#read(former, pass);
    const holder = holderOf(former);
    if (holder !== former && headerEnd(holder) - holder.start > BLOCK) {
      header.inherit(await this.#read(holder, this.#aside), size);
    }
    if (type !== 'directory') header.setContent(size, type === 'symlink' ? bytesOf(linkTarget ?? '') : undefined);
    if (path !== former.path) {
      header.setText(
        'path',
        `${former.name.startsWith('./') ? './' : ''}${bytesOf(path)}${type === 'directory' ? '/' : ''}`,
      );
    }
    if (mode !== former.mode) header.setMode(mode);
    const keepsTime = modified.getTime() === former.modified?.getTime() && !this.globalKeys.has('mtime');
    if (!keepsTime) header.setNumber('mtime', secondsOf(modified));
    yield header.toBytes();
    // A directory of an incremental dump lists its content.
    if (type === 'directory') yield* pass.reach(former.data.start).stream(former.data.start, former.end);
  }

  close(): void {
    this.#inTurn.close();
    this.#aside.close();
  }

  /** The first hard link whose target is gone takes over its content, and the later ones lead to that. */
  async *#orphan(member: TarMember, target: TarMember): Body {
    const header = await this.#read(member, this.#inTurn);
    const heir = this.#heirs.get(member.data);
    if (heir && this.#atHeirsPath.get(heir.member.path) === heir.member) {
      header.setText('linkpath', heir.name);
      yield header.toBytes();
      return;
    }
    this.#heirs.set(member.data, { member, name: header.name });
    this.#atHeirsPath.set(member.path, member);
    const holder = holderOf(target);
    this.#rescued += holder.end - holder.start;
    this.#source.checkExpansion(this.#rescued);
    header.inherit(await this.#read(holder, this.#aside), holder.data.end - holder.data.start);
    yield header.toBytes();
    yield* this.#aside.reach(headerEnd(holder)).stream(headerEnd(holder), holder.end);
  }

  async #read(member: TarMember, pass: Pass): Promise<StoredHeader> {
    const stored = await pass.reach(member.start).bytes(member.start, headerEnd(member));
    for (const key of globalKeysOf(stored)) this.globalKeys.add(key);
    return new StoredHeader(stored, this.globalKeys);
  }
}

/** A hard link is all header. */
const headerEnd = ({ target, end, data }: TarMember): number => (target ? end : data.start);

/** The member that holds the data of a hard link. */
function holderOf(member: TarMember): TarMember {
  let holder = member;
  while (holder.target) holder = holder.target;
  return holder;
}

const bytesOf = (text: string): string => Buffer.from(text).toString('latin1');
