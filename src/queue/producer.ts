import { abortError, linkedController } from '../core/abort.js';
import { checkService } from '../core/arguments.js';
import { asStorageError, hasCode } from '../core/errors.js';
import type { Location } from '../core/location.js';
import { parseUrl, type Url } from '../core/parse-url.js';
import { checkOptions } from '../core/schema.js';
import type { Service, TransferResult } from '../core/service.js';
import { Backlog } from './backlog.js';
import { Batcher } from './batcher.js';
import { Ledger } from './ledger.js';
import { optionsToSend, PRODUCER_SCHEMA, type ProducerOptions, type QueuedOptions } from './options.js';
import { checkSendable } from './places.js';
import { connect, parseAddress } from './redis.js';
import { digestOf, type Run, Sender } from './sender.js';

const OUTAGE_TIME = 300_000;

type OnlyForSync = 'delete' | 'maxDelete' | 'beforeDelete';

/** A service's transfers, with the files carried by workers. They go on past a file that fails, and end with `INCOMPLETE`. */
export interface Producer {
  copy(source: Url, dest: Url, options?: Omit<QueuedOptions, OnlyForSync>): Promise<TransferResult>;
  move(source: Url, dest: Url, options?: Omit<QueuedOptions, OnlyForSync>): Promise<TransferResult>;
  sync(source: Url, dest: Url, options?: QueuedOptions): Promise<TransferResult>;
}

interface Request {
  method: keyof Producer;
  from: Location;
  to: Location;
  options: QueuedOptions;
}

/** Spreads the transfers of `fs` over workers. Each call has its own connection to Redis, so there is nothing to close. */
export function createProducer(fs: Service, queue: ProducerOptions): Producer {
  checkService(fs, 'createProducer');
  checkOptions(queue, PRODUCER_SCHEMA);
  parseAddress(queue);
  const by =
    (method: keyof Producer) =>
    async (source: Url, dest: Url, options: QueuedOptions = {}) => {
      try {
        return await produce(fs, queue, { method, from: parseUrl(source), to: parseUrl(dest), options });
      } catch (error) {
        throw Object.assign(asStorageError(error), { operation: method });
      }
    };
  return { copy: by('copy'), move: by('move'), sync: by('sync') };
}

async function produce(fs: Service, queue: ProducerOptions, request: Request): Promise<TransferResult> {
  const { method, from, to, options } = request;
  const action = method === 'move' ? 'move' : 'copy';
  const common = { action, source: from.href, dest: to.href, options: optionsToSend(options) } as const;
  checkSendable(from);
  checkSendable(to);
  if (options.dryRun) return fs[method](from.href, to.href, { ...options, continueOnError: true });

  const { overwrite = method === 'sync' ? 'changed' : 'always', match, signal } = options;
  // Tuning may change between two starts of one run.
  const { retries, retryDelay, timeout, concurrency, chunks, chunkSize, readAhead, partSize, ...effects } =
    common.options;
  const runId = digestOf([
    method,
    from.href,
    to.href,
    effects,
    overwrite,
    typeof match !== 'function' && (match ?? false),
    queue.run,
  ]);
  const destIsLocal = (await fs.capabilities(to.href, { signal })).local === true;
  const connection = await connect(queue, signal);
  const controller = linkedController(signal);
  const ledger = new Ledger(connection, runId, queue.outageTime ?? OUTAGE_TIME, controller.signal);
  const backlog = new Backlog(ledger, action === 'move', queue, controller.signal);
  const listsFinished = action === 'copy' && overwrite === 'always';
  const run = { fs, common, listsFinished, destIsLocal, batcher: new Batcher(queue), backlog, ledger, controller };
  let watching: Promise<void> | undefined;
  try {
    for (const [id, key] of Object.entries(await ledger.claim())) backlog.adopt(id, key);
    watching = backlog.watch().catch((error) => controller.abort(asStorageError(error)));
    // What an earlier producer sent ends before the listing, so that no two workers ever have the same file.
    await backlog.shrinkTo(0);
    if (queue.fresh) await ledger.forgetFinished();
    const result = await transfer(run, request);
    await ledger.erase();
    return result;
  } catch (error) {
    if (controller.signal.aborted) throw abortError(controller.signal);
    if (hasCode(error, 'INCOMPLETE')) await ledger.erase();
    throw error;
  } finally {
    controller.abort();
    controller.detach();
    await watching;
    await ledger.withdraw(backlog.ids);
    await ledger.close();
  }
}

/** The service's own transfer. What earlier starts of a move have moved is no longer listed, and is added. */
async function transfer(run: Run, { method, from, to, options }: Request): Promise<TransferResult> {
  const { fs, ledger, controller } = run;
  const { signal } = controller;
  const [files, bytes] = method === 'move' ? await ledger.total() : [0, 0];
  // The workers may have ended the move while no producer watched, and its source is then gone.
  const isAllMoved = files > 0 && files === (await ledger.goal());
  if (isAllMoved && !(await fs.exists(from.href, { signal }))) return { files, bytes, skipped: 0, deleted: 0 };
  const delegated = { ...options, signal, continueOnError: true, resume: false, delegate: new Sender(run, files) };
  const result = await fs[method](from.href, to.href, delegated);
  return { ...result, files: result.files + files, bytes: result.bytes + bytes };
}
