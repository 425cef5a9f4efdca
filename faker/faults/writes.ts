import { asStorageError, StorageError } from '../../src/core/errors.js';
import type { Location } from '../../src/core/location.js';
import type { Batch, Call, Capabilities, StagedFile, Upload, WriteCall } from '../../src/core/manager.js';
import { amended } from './failure.js';
import type { Injector } from './injector.js';
import type { FakeUpload, Request, StorageCall } from './types.js';

/** To these stores all the parts are one request, so none can be sent again. */
const STREAMS_UPLOADS = ['http', 'https'];
/** What is staged must be cleaned up, so an abort is logged and never struck. */
const ABORT = { step: 'abort' } as const;

/** The writes to one place, with their faults. */
export class FaultyWrites {
  readonly #upload: { url: string; resumes?: boolean };

  constructor(
    private readonly injector: Injector,
    private readonly at: Location,
    /** The store compares a checksum before it keeps what was sent. */
    private readonly checksWrites: boolean,
  ) {
    this.#upload = { url: String(at) };
  }

  step<T>(step: StorageCall['step'], { signal }: Call, work: () => Promise<T>): Promise<T> {
    return this.injector.run(this.injector.begin('write', this.at, { step }), signal, work);
  }

  /** Sends a whole file, or with `part` a piece of one. */
  send<T>(
    data: Uint8Array,
    { signal }: Call,
    work: (data: Uint8Array) => Promise<T>,
    part?: { number: number; offset: number },
  ): Promise<T> {
    const { injector } = this;
    const request = injector.begin('write', this.at, {
      ...(part && { step: 'part', part: part.number }),
      size: data.length,
    });
    const start = part?.offset ?? 0;
    request.span = { start, end: start + data.length };
    return injector.run(request, signal, async () =>
      work(await injector.sent(request, data, signal, this.checksWrites)),
    );
  }

  async upload(opening: WriteCall, start: () => Promise<FakeUpload>): Promise<Upload> {
    const { injector, at } = this;
    const upload = await this.#start(opening, start);
    this.#upload.resumes = opening.resume !== undefined;
    const copyPart = upload.copyPart?.bind(upload);
    const lost = (error: unknown): never => {
      throw STREAMS_UPLOADS.includes(at.scheme) ? amended(asStorageError(error), { uploadLost: true }) : error;
    };
    return {
      concurrency: upload.concurrency,
      get resumable() {
        return upload.resumable;
      },
      put: (part, call) =>
        upload.holds?.(part)
          ? upload.put(part, call)
          : this.send(part.data, call, (data) => upload.put({ ...part, data }, call), part).catch(lost),
      copyPart:
        copyPart &&
        (async (part, from, call) => {
          if (mustStream(injector, from.at, at)) throw new StorageError('UNSUPPORTED', 'a fault waits for these bytes');
          const request = injector.begin('copy', from.at, { step: 'part', part: part.number }, at);
          await injector.run(request, call.signal, () => copyPart(part, from, call));
        }),
      commit: (call) => this.#commit(call, () => upload.commit(call)).catch(lost),
      abort: (call) => this.#abort(() => upload.abort(call)),
    };
  }

  /** What is written in place is cut where parts would end, so that `part` means the same however a file is sent. */
  async staged(call: Call, { parts }: Capabilities, start: () => Promise<StagedFile>): Promise<StagedFile> {
    const file = await this.#start(call, start);
    const partSize = parts?.minSize ?? Number.MAX_SAFE_INTEGER;
    // The signal of the call that staged the file ends with that call.
    const later = { ...call, signal: new AbortController().signal };
    return {
      present: file.present,
      writeAt: async (from, chunks) => {
        let rest = Buffer.concat(chunks);
        for (let offset = from; rest.length > 0; ) {
          const part = { number: Math.floor(offset / partSize) + 1, offset };
          const piece = rest.subarray(0, part.number * partSize - offset);
          await this.send(piece, later, (data) => file.writeAt(part.offset, [data]), part);
          [rest, offset] = [rest.subarray(piece.length), offset + piece.length];
        }
      },
      readBack: () => file.readBack(),
      commit: () => this.#commit(later, () => file.commit()),
      abort: (keep) => this.#abort(() => file.abort(keep)),
    };
  }

  async #start<T>(call: Call, start: () => Promise<T>): Promise<T> {
    const started = await this.step('start', call, start);
    this.injector.uploads.add(this.#upload);
    return started;
  }

  #commit<T>(call: Call, commit: () => Promise<T>): Promise<T> {
    return this.step('commit', call, async () => {
      const entry = await commit();
      const { uploads } = this.injector;
      const { url, resumes } = this.#upload;
      uploads.delete(this.#upload);
      // It has taken over or removed what earlier runs kept.
      for (const other of resumes ? uploads : []) if (other.resumes && other.url === url) uploads.delete(other);
      return entry;
    });
  }

  async #abort(abort: () => Promise<void>): Promise<void> {
    this.injector.begin('write', this.at, ABORT);
    await abort();
    this.injector.uploads.delete(this.#upload);
  }
}

/** Whether a fault on reading `from` or writing `to` would miss a copy that the store makes by itself. */
export function mustStream(injector: Injector, from: Location, to: Location): boolean {
  return injector.misses('copy', ['read'], from) || injector.misses('copy', ['write'], to);
}

/** Each entry of an archive is a write, and each removal a delete, whose faults show at the commit. */
export function faultyBatch(injector: Injector, batch: Batch, { signal }: Call): Batch {
  const removals: Request[] = [];
  return {
    add(at, entry, body) {
      const steps = { file: undefined, directory: 'mkdir', symlink: 'symlink' } as const;
      const request = injector.begin('write', at, { step: steps[entry.type] });
      if (body) request.span = { start: 0, end: entry.size ?? Infinity };
      return injector.run(request, signal, () => batch.add(at, entry, body && injector.stream(request, body, signal)));
    },
    remove(at) {
      removals.push(injector.begin('delete', at));
      batch.remove(at);
    },
    async commit() {
      for (const request of removals) await injector.pass(request, 'before', signal);
      await batch.commit();
      for (const request of removals) await injector.pass(request, 'after', signal);
    },
    abort: () => batch.abort(),
  };
}
