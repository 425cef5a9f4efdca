import { StorageError } from '../core/errors.js';
import type { YamlNode } from './yaml-tree.js';

/** The values of `${NAME}`. */
export type Environment = Readonly<Record<string, string | undefined>>;

/** What the fields of one file share. */
export interface YamlFile {
  name: string;
  /** Absent where the file may not read variables. */
  env: Environment | undefined;
  lineAt(offset: number): number;
}

const VARIABLE = /\$(\$?)\{([^}]+)\}/g;
const NULL = /^(~|null|Null|NULL|)$/;
const MOST_MERGES = 100;

/** Text that `Field.text` reads back as it is. */
export function escapeVariables(text: string): string {
  return text.replace(VARIABLE, (whole) => `$${whole}`);
}

/**
 * A place in a YAML file, whether or not it holds a value. Every scalar is text until its reader says otherwise, and
 * variables are filled in after parsing, so that no value can change the structure. Mistakes never show a value.
 */
export class Field {
  readonly path: string;
  readonly #file: YamlFile;
  readonly #node: YamlNode | undefined;
  readonly #offset: number;

  constructor(file: YamlFile, node: YamlNode | undefined, path = '', offset = 0) {
    this.#file = file;
    this.path = path;
    this.#offset = offset;
    this.#node = node?.kind === 'alias' ? node.target : node;
    const tag = this.#node?.tag;
    if ((node && !this.#node) || (tag && !tag.startsWith('tag:yaml.org,'))) {
      throw this.mistake(`starts with ${tag ? '!' : '*'}, which has a meaning in YAML; put it in quotes`);
    }
  }

  get kind(): 'nothing' | 'text' | 'list' | 'map' {
    const node = this.#node;
    if (node?.kind === 'map' || node?.kind === 'list') return node.kind;
    return node?.kind === 'quoted' || (node?.kind === 'plain' && !NULL.test(node.text)) ? 'text' : 'nothing';
  }

  get isQuoted(): boolean {
    return this.#node?.kind === 'quoted';
  }

  /** The file and line, for a message about another field. */
  get place(): string {
    return `line ${this.#file.lineAt(this.#offset)} of ${this.#file.name}`;
  }

  /** `problem` goes on from the field's name, as in "must be a number". */
  mistake(problem: string): StorageError {
    const reason = `line ${this.#file.lineAt(this.#offset)}: ${this.path || 'the file'} ${problem}`;
    return new StorageError('INVALID_ARGUMENT', reason, { url: this.#file.name });
  }

  /** The text before variables are filled in; `''` if there is none. */
  get written(): string {
    if (this.kind === 'nothing') return '';
    if (!this.#node || !('text' in this.#node)) throw this.mistake(`must be one value, not a ${this.kind}`);
    return this.#node.text;
  }

  /** The text with its variables filled in. One that is not set is a mistake, or else stands for `ifUnset`. */
  text(ifUnset?: string): string {
    return this.expand(this.written, ifUnset);
  }

  required(): string {
    const text = this.text();
    if (text.trim() === '') throw this.mistake(this.#node ? 'is empty' : 'is missing');
    return text;
  }

  items(): Field[] {
    if (this.kind === 'nothing') return [];
    if (this.#node?.kind !== 'list') throw this.mistake('must be a list, each item after "- "');
    return this.#node.children.map(
      (item, index) => new Field(this.#file, item, `${this.path}[${index}]`, item?.offset ?? this.#offset),
    );
  }

  /** The entries of a map, with those that `<<` merges into it. */
  entries(merges = { left: MOST_MERGES }): Map<string, Field> {
    if (this.kind === 'nothing') return new Map();
    if (this.#node?.kind !== 'map') throw this.mistake('must hold "key: value" lines');
    const merged: [string, Field][] = [];
    const own = new Map<string, Field>();
    const { children } = this.#node;
    for (let index = 0; index < children.length; index += 2) {
      const [key, value] = [children[index], children[index + 1]];
      const offset = key?.offset ?? this.#offset;
      const label = new Field(this.#file, key, this.path, offset);
      if (label.written === '<<') {
        const source = new Field(this.#file, value, this.path, offset);
        for (const each of source.kind === 'list' ? source.items() : [source]) {
          if (--merges.left < 0) throw label.mistake('merges itself, or too many maps');
          merged.unshift(...each.entries(merges));
        }
      } else {
        const name = label.text();
        // With no space after its colon, a line is one long key, and its value may be a secret.
        const shown = value === undefined ? label.written.replace(/([:=]).+/s, '$1…') : label.written;
        const field = new Field(this.#file, value, this.#child(shown), offset);
        if (own.has(name)) throw field.mistake('is given twice');
        own.set(name, field);
      }
    }
    return new Map([...merged, ...own]);
  }

  /** The entries of a map that may have only these keys. Keys that start with `x-` are free, to hold anchors. */
  fields<Key extends string>(...keys: Key[]): Record<Key, Field> {
    const entries = this.entries();
    for (const [key, field] of entries) {
      if (!keys.includes(key as Key) && !key.startsWith('x-')) {
        throw field.mistake(`is not a known key; the keys here are ${keys.join(', ')}`);
      }
    }
    const fieldOf = (key: Key) => entries.get(key) ?? new Field(this.#file, undefined, this.#child(key), this.#offset);
    return Object.fromEntries(keys.map((key) => [key, fieldOf(key)])) as Record<Key, Field>;
  }

  #child(key: string): string {
    const step = /^[\w-]+$/.test(key) ? `.${key}` : `[${JSON.stringify(key)}]`;
    return (this.path + step).replace(/^\./, '');
  }

  /** Fills in the variables of a piece of this field's text. */
  expand(text: string, ifUnset?: string): string {
    const { env } = this.#file;
    return text.replace(VARIABLE, (whole, escaped: string, name: string) => {
      if (escaped) return whole.slice(1);
      if (!/^[a-z_]\w*$/i.test(name)) throw this.mistake('has a ${…} that names no variable; write $${ for a plain ${');
      if (!env)
        throw this.mistake(`uses \${${name}}, but a remote manifest may not read variables unless it is trusted`);
      const value = (Object.hasOwn(env, name) ? env[name] : undefined) ?? ifUnset;
      if (value === undefined) throw this.mistake(`uses \${${name}}, which is not set`);
      return value;
    });
  }
}
