import assert from 'node:assert/strict';
import type { Manager } from '../../src/core/manager.js';
import { KIB, MIB } from '../../src/core/options.js';
import { parseUrl } from '../../src/core/parse-url.js';
import type { Service, StoreAbilities } from '../../src/core/service.js';

/** Content by path. */
export type Files = Readonly<Record<string, string | Buffer>>;

/** The directory that a case works in. */
export class Store {
  readonly fs: Service;
  readonly url: string;
  readonly can: StoreAbilities;
  readonly manager: Manager | undefined;
  /** The smallest part that is worth sending, where the store takes parts. */
  readonly partSize: number | undefined;
  /** A length that makes two whole parts and a short one. */
  readonly largeSize: number;
  readonly #mentioned = new Set<string>();

  constructor(fs: Service, url: string, can: StoreAbilities, manager?: Manager) {
    this.manager = manager;
    this.fs = fs;
    this.url = url;
    this.can = can;
    if (can.parts) {
      const { minSize, maxSize = Infinity, multipleOf = 1 } = can.parts;
      this.partSize = Math.ceil(Math.max(minSize, Math.min(64 * KIB, maxSize)) / multipleOf) * multipleOf;
    }
    this.largeSize = 2 * (this.partSize ?? MIB) + 17;
  }

  /** The URL of a literal path. */
  at(path: string): string {
    this.#mentioned.add(path);
    return parseUrl(this.url).child(path).href;
  }

  async put(files: Files): Promise<void> {
    const uploader = this.fs.uploader(this.url);
    for (const [path, content] of Object.entries(files)) {
      this.#mentioned.add(path);
      await uploader.add(path, content);
    }
    await uploader.close();
  }

  /** Asserts that these are all the files. In a store that cannot list, it looks at each path that the case has named. */
  async holds(expected: Files): Promise<void> {
    const paths = Object.keys(expected);
    assert.deepEqual((await this.#files(paths)).sort(), paths.sort());
    for (const [path, content] of Object.entries(expected)) {
      const actual = await this.fs.download(this.at(path));
      assert.ok(actual.equals(Buffer.from(content)), `"${path}" holds ${preview(actual)}, not ${preview(content)}`);
    }
  }

  async #files(expected: readonly string[]): Promise<string[]> {
    if (this.can.directories === 'none') {
      const named = [...new Set([...this.#mentioned, ...expected])];
      const files = named.filter((path) => !path.endsWith('/') && !named.some((other) => other.startsWith(`${path}/`)));
      const found = await Promise.all(files.map((path) => this.fs.exists(this.at(path))));
      return files.filter((_, index) => found[index]);
    }
    // An empty prefix, or an archive that was never written, is not there at all.
    if (!(await this.fs.exists(this.url))) return [];
    const objects = await this.fs.list(this.url, { recursive: true });
    return Array.from(objects).flatMap(({ type, path }) => (type === 'file' ? [path] : []));
  }
}

function preview(content: string | Buffer): string {
  return content.length > 80 ? `${content.length} bytes` : JSON.stringify(content.toString());
}
