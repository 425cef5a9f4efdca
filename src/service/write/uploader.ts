import { throwIfAborted } from '../../core/abort.js';
import { StorageError } from '../../core/errors.js';
import { type Location, parentPath, withoutSlash } from '../../core/location.js';
import type { Data } from '../../core/object.js';
import type { Uploader } from '../../core/service.js';
import { type Input, toInput } from '../../stream/body.js';
import { Progress } from '../../stream/progress.js';
import type { Operation } from '../call/operation.js';
import { TaskPool } from '../call/task-pool.js';
import type { AnyOptions } from '../store/layers.js';
import { Destination } from './destination.js';
import { createOther, upload } from './upload.js';

/** Many writes under one directory. The first that fails stops the rest, as an archive cannot go on without it. */
export class BatchUploader implements Uploader {
  #prepared: Promise<{ target: Destination; pool: TaskPool; progress: Progress }> | undefined;
  #admitted: Promise<unknown> = Promise.resolve();
  #ended: Promise<void> | undefined;
  readonly #underWay = new Map<string, Promise<void>>();

  constructor(
    private readonly operation: Operation,
    private readonly root: Location,
  ) {}

  add(path: string, data?: Data, options: AnyOptions = {}): Promise<void> {
    const added = this.#add(path, data, options);
    // `close` reports a failure too, so nobody has to wait for each `add`.
    added.catch(() => {});
    return added;
  }

  close(): Promise<void> {
    this.#ended ??= this.#end();
    return this.#ended;
  }

  async abort(): Promise<void> {
    this.operation.abort(new StorageError('ABORTED', 'the uploader was aborted'));
    await this.close().catch(() => {});
  }

  async #add(path: string, data: Data | undefined, options: AnyOptions): Promise<void> {
    const { operation } = this;
    if (this.#ended) throw operation.failure(new StorageError('INVALID_ARGUMENT', 'the uploader is closed'));
    let input: Input | undefined;
    try {
      input = data === undefined ? undefined : toInput(data);
      operation.context.check('add', options);
      if (typeof path !== 'string') throw new StorageError('INVALID_ARGUMENT', 'the path must be a string');
      await new Promise<void>((resolve, reject) => {
        const fail = (error: unknown) => {
          operation.abort(error);
          reject(error);
        };
        // Admitted one by one, so that an archive has its entries in the order of the calls.
        this.#admitted = this.#admitted
          .then(async () => {
            const { pool } = await this.#prepare();
            await pool.add(() => this.#writeInOrder(path, input, options).then(resolve, fail));
          })
          .catch(fail);
      });
    } catch (error) {
      operation.abort(error);
      // A caller that stops at this error must leave nothing staged.
      await this.close().catch(() => {});
      throw operation.failure(error);
    } finally {
      input?.release();
    }
  }

  /** Of two writes to one path, the later must win. */
  async #writeInOrder(path: string, input: Input | undefined, options: AnyOptions): Promise<void> {
    const write = () => this.#write(path, input, options);
    const { target } = await this.#prepare();
    if (target.isBatched) return write();
    const written = this.#underWay.get(path)?.then(write) ?? write();
    this.#underWay.set(path, written);
    await written;
    if (this.#underWay.get(path) === written) this.#underWay.delete(path);
  }

  async #write(path: string, input: Input | undefined, options: AnyOptions): Promise<void> {
    const { target, progress } = await this.#prepare();
    await target.inTurn(async (batch) => {
      throwIfAborted(this.operation.signal);
      const isDirectory = options.directory ?? path.endsWith('/');
      const relative = isDirectory ? withoutSlash(path) : path;
      const at = target.locate(relative);
      await target.checkDirectory(isDirectory ? relative : parentPath(relative));
      if (options.linkTarget !== undefined) target.checkLink(relative);
      const store = await this.operation.side({ ...options, directory: isDirectory })(at);
      if (Boolean(input) === (isDirectory || options.linkTarget !== undefined)) {
        throw new StorageError('INVALID_ARGUMENT', 'a file needs data, and a directory or a link takes none', {
          url: String(at),
        });
      }
      await (input ? upload(store, at, input, { path, batch, progress }) : createOther(store, at, batch));
    });
  }

  #prepare() {
    this.#prepared ??= this.operation
      .side()(this.root)
      .then((store) => this.operation.awaitTurn({ store, at: this.root }).then(() => store))
      .then((store) => ({
        target: new Destination(store, this.root),
        pool: new TaskPool(this.operation, store.options.concurrency),
        progress: new Progress(store.options.onProgress),
      }));
    return this.#prepared;
  }

  async #end(): Promise<void> {
    await this.#admitted;
    let target: Destination | undefined;
    try {
      const prepared = await this.#prepare();
      target = prepared.target;
      await prepared.pool.drain();
      // With nothing added, a missing archive is still made.
      if (target.isBatched) await target.batch();
      await target.commit();
    } catch (error) {
      await target?.abort();
      throw this.operation.failure(error);
    } finally {
      await this.operation.end();
    }
  }
}
