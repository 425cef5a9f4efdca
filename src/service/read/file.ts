import { StorageError } from '../../core/errors.js';
import type { StorageObject } from '../../core/object.js';
import { type FileOptions, KIB, MIB } from '../../core/options.js';
import type { Url } from '../../core/parse-url.js';
import type { Service, StorageFile } from '../../core/service.js';
import { bodyOf, collect } from '../../stream/body.js';

/** A small read fetches at least this much. Reads that follow each other double it, up to `LARGEST_WINDOW`. */
const SMALLEST_WINDOW = 64 * KIB;
const LARGEST_WINDOW = MIB;
const WINDOWS_KEPT = 8;

type Reads = Pick<Service, 'open' | 'openURL' | 'download'>;

interface Window {
  start: number;
  end: number;
  data: Promise<Buffer>;
}

/** The first request settles the version, and brings all of a small file. */
export async function openFile(fs: Reads, url: Url, options: FileOptions = {}): Promise<StorageFile> {
  const stream = await fs.openURL(url, { ...options, size: SMALLEST_WINDOW });
  const { object } = stream;
  const head = await collect(stream);
  const isWhole = head.length < SMALLEST_WINDOW || head.length === object.size;
  // With no version to hold them to, two requests could give parts of two files.
  const mustHoldAll = !isWhole && (object.version === undefined || object.size === undefined);
  const first = mustHoldAll ? await fs.download(object, options) : head;
  const size = isWhole || mustHoldAll ? first.length : (object.size as number);
  return new Slice(new Version(fs, { ...object, size }, options, first), 0, size, object.contentType ?? '');
}

/** The bytes of one version of a file. It keeps the first of them, and the windows that small reads have fetched. */
class Version {
  /** The latest is last. */
  #windows: Window[] = [];

  constructor(
    private readonly fs: Reads,
    readonly object: StorageObject & { size: number },
    private readonly options: FileOptions,
    private readonly first: Buffer,
  ) {}

  /** The result is the caller's own, and fills its `ArrayBuffer`. */
  async read(start: number, end: number): Promise<Uint8Array<ArrayBuffer>> {
    const held = this.#held(start, end);
    if (held) return new Uint8Array(held);
    if (end - start > LARGEST_WINDOW) {
      const data = await this.#fetch(start, end);
      return data.length === data.buffer.byteLength ? new Uint8Array(data.buffer as ArrayBuffer) : new Uint8Array(data);
    }
    const window = this.#windows.find((each) => each.start <= start && end <= each.end) ?? this.#newWindow(start, end);
    this.#windows = [...this.#windows.filter((each) => each !== window), window].slice(-WINDOWS_KEPT);
    return new Uint8Array((await window.data).subarray(start - window.start, end - window.start));
  }

  async *chunks(start: number, end: number): AsyncGenerator<Uint8Array> {
    if (this.#held(start, end) || end - start <= SMALLEST_WINDOW) yield* bodyOf(await this.read(start, end));
    else yield* await this.fs.open(this.object, { ...this.options, start, size: end - start });
  }

  #held(start: number, end: number): Buffer | undefined {
    return start === end || end <= this.first.length ? this.first.subarray(start, end) : undefined;
  }

  #newWindow(from: number, to: number): Window {
    const previous = this.#windows.findLast((each) => each.start <= from && from <= each.end);
    const grown = previous ? Math.min(2 * (previous.end - previous.start), LARGEST_WINDOW) : 0;
    const most = this.options.limits?.download ?? Infinity;
    const length = Math.max(to - from, Math.min(Math.max(SMALLEST_WINDOW, grown), most));
    const end = Math.min(from + length, this.object.size);
    // Formats with a footer read their last few bytes, and then those before them.
    const start = Math.max(0, end - length);
    const window = { start, end, data: this.#fetch(start, end) };
    window.data.catch(() => {
      this.#windows = this.#windows.filter((each) => each !== window);
    });
    return window;
  }

  #fetch(start: number, end: number): Promise<Buffer> {
    return this.fs.download(this.object, { ...this.options, start, size: end - start });
  }
}

/** A range of a version. */
class Slice implements StorageFile {
  readonly object: StorageObject;
  readonly #version: Version;
  readonly #start: number;

  constructor(
    version: Version,
    start: number,
    readonly size: number,
    readonly type: string,
  ) {
    this.object = { ...version.object };
    this.#version = version;
    this.#start = start;
  }

  slice(start = 0, end = this.size, type = ''): StorageFile {
    const [from, to] = [this.#position(start), this.#position(end)];
    return new Slice(this.#version, this.#start + from, Math.max(0, to - from), type);
  }

  bytes(): Promise<Uint8Array<ArrayBuffer>> {
    return this.#version.read(this.#start, this.#start + this.size);
  }

  async arrayBuffer(): Promise<ArrayBuffer> {
    return (await this.bytes()).buffer;
  }

  async text(): Promise<string> {
    return new TextDecoder().decode(await this.bytes());
  }

  async json(): Promise<unknown> {
    const text = await this.text();
    try {
      return JSON.parse(text);
    } catch (cause) {
      throw new StorageError('CORRUPT', 'it is not valid JSON', { operation: 'file', url: this.object.url, cause });
    }
  }

  stream(): ReadableStream<Uint8Array> {
    const chunks = this.#chunks();
    const pull = async (controller: ReadableStreamDefaultController<Uint8Array>) => {
      const { done, value } = await chunks.next();
      if (done) controller.close();
      else controller.enqueue(value);
    };
    return new ReadableStream(
      { pull, cancel: async () => void (await chunks.return(undefined)) },
      { highWaterMark: 0 },
    );
  }

  async *lines(): AsyncIterable<string> {
    const decoder = new TextDecoder();
    let open = '';
    for await (const chunk of this.#chunks()) {
      const lines = decoder.decode(chunk, { stream: true }).split('\n');
      lines[0] = open + lines[0];
      open = lines.pop() as string;
      for (const line of lines) yield line.endsWith('\r') ? line.slice(0, -1) : line;
    }
    open += decoder.decode();
    if (open !== '') yield open;
  }

  #chunks(): AsyncGenerator<Uint8Array> {
    return this.#version.chunks(this.#start, this.#start + this.size);
  }

  #position(index: number): number {
    if (typeof index !== 'number' || Number.isNaN(index)) {
      throw new StorageError('INVALID_ARGUMENT', 'slice() takes positions that are numbers', { operation: 'file' });
    }
    const whole = Math.trunc(index);
    return whole < 0 ? Math.max(0, this.size + whole) : Math.min(whole, this.size);
  }
}
