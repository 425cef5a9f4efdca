import { asStorageError, ifFound, locate, type StorageError } from '../../src/core/errors.js';
import type { Location } from '../../src/core/location.js';
import type { Call, Leftover, Manager, Target } from '../../src/core/manager.js';
import { type Injector, noted } from './injector.js';
import { faultyRead, faultyScan } from './reads.js';
import type { Request } from './types.js';
import { FaultyWrites, faultyBatch, mustStream } from './writes.js';

/** A manager with the same methods, whose requests are logged and may be struck. */
export function faultyManager(manager: Manager, injector: Injector): Manager {
  const inner = manager as Required<Manager>;
  const isBucket = manager.capabilities.directories === 'prefixes';
  const writes = (at: Location) => new FaultyWrites(injector, at, isBucket);
  const all: Required<Manager> = {
    capabilities: manager.capabilities,
    stat: (at, call) => injector.run(injector.begin('stat', at), call.signal, () => inner.stat(at, call)),
    list: (at, call) => injector.run(injector.begin('list', at), call.signal, () => inner.list(at, call)),
    read: (at, call) => faultyRead(injector, manager, at, call),
    scan: (at, call) => faultyScan(injector, inner.scan(at, call), at, call),

    write: (at, data, call) => writes(at).send(data, call, (sent) => inner.write(at, sent, call)),
    startUpload: (at, call) => writes(at).upload(call, () => inner.startUpload(at, call)),
    stage: (at, call) => writes(at).staged(call, inner.capabilities, () => inner.stage(at, call)),
    mkdir: (at, call) => writes(at).step('mkdir', call, () => inner.mkdir(at, call)),
    setAttributes: (at, call) => writes(at).step('attributes', call, () => inner.setAttributes(at, call)),
    symlink: (at, target, call) => writes(at).step('symlink', call, () => inner.symlink(at, target, call)),
    startBatch: async (call) => faultyBatch(injector, await inner.startBatch(call), call),
    delete: (targets, call) => faultyDelete(injector, inner, targets, call),

    async copy(from, to, call) {
      if (mustStream(injector, from.at, to)) return undefined;
      return injector.run(
        injector.begin('copy', from.at, {}, to),
        call.signal,
        () => inner.copy(from, to, call),
        Boolean,
      );
    },
    async move(from, to, call) {
      if (await mustCopy(injector, manager, from, to, call)) return false;
      return injector.run(injector.begin('move', from, {}, to), call.signal, () => inner.move(from, to, call), Boolean);
    },

    identify: (at, call) => inner.identify(at, call),
    discardStaged: (targets, call) => inner.discardStaged(targets, call),
    findLeftovers: async (at, call) =>
      (await injector.run(injector.begin('list', at), call.signal, () => inner.findLeftovers(at, call))).map(
        (leftover) => faultyLeftover(injector, leftover),
      ),
    isOrdered: (at, call) => inner.isOrdered(at, call),
    sign: (at, call) => inner.sign(at, call),
    buckets: {
      list: (call) => inner.buckets.list(call),
      create: (at, call) => writes(at).step('mkdir', call, () => inner.buckets.create(at, call)),
      delete: (at, call) =>
        injector.run(injector.begin('delete', at), call.signal, () => inner.buckets.delete(at, call)),
    },
    signForm: (at, call) => inner.signForm(at, call),
    close: () => inner.close(),
  };
  return Object.fromEntries(
    Object.entries(all).filter(([name]) => manager[name as keyof Manager]),
  ) as Partial<Manager> as Manager;
}

/** Whether a rename would get round a fault. What a predicate wants inside a directory cannot be told from outside. */
async function mustCopy(injector: Injector, manager: Manager, from: Location, to: Location, call: Call) {
  if (injector.misses('move', ['read', 'delete'], from) || injector.misses('move', ['write'], to)) return true;
  if (!injector.misses('move', ['read', 'write', 'delete', 'move'])) return false;
  return (await ifFound(manager.stat(from, call)))?.type === 'directory';
}

function faultyLeftover(injector: Injector, leftover: Leftover): Leftover {
  const discard = async (call: Call) => {
    await leftover.discard(call);
    for (const upload of injector.uploads) {
      if (String(leftover.at).startsWith(`${upload.url}.afs`)) injector.uploads.delete(upload);
    }
  };
  return {
    ...leftover,
    discard: (call) => injector.run(injector.begin('delete', leftover.at), call.signal, () => discard(call)),
  };
}

/** Each target is a request of its own, though those that are spared still go in one batch. */
async function faultyDelete(injector: Injector, manager: Required<Manager>, targets: readonly Target[], call: Call) {
  const failures: StorageError[] = [];
  const passes = async (request: Request, moment: 'before' | 'after') => {
    try {
      await injector.pass(request, moment, call.signal);
      return true;
    } catch (error) {
      failures.push(locate(asStorageError(noted(request, error)), request.at));
      return false;
    }
  };
  const spared = new Map<Target, Request>();
  for (const target of targets) {
    const request = injector.begin('delete', target.at);
    if (await passes(request, 'before')) spared.set(target, request);
  }
  if (spared.size === 0) return failures;
  const refusals = await manager.delete([...spared.keys()], call).catch((error) => {
    for (const request of spared.values()) noted(request, error);
    throw error;
  });
  const refusalOf = new Map(refusals.map((error) => [error.url, error]));
  for (const request of spared.values()) {
    const refusal = refusalOf.get(request.call.url);
    if (refusal) noted(request, refusal);
    else await passes(request, 'after');
  }
  return [...failures, ...refusals];
}
