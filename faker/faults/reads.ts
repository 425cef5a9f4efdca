import type { Location } from '../../src/core/location.js';
import type { Call, Manager, ReadCall, Reply, Scanned } from '../../src/core/manager.js';
import type { Body } from '../../src/core/object.js';
import { collect } from '../../src/stream/body.js';
import type { Injector } from './injector.js';
import type { Strike } from './types.js';

/** The reads that have had an answer. */
const opened = new WeakSet<object>();

export async function faultyRead(injector: Injector, manager: Manager, at: Location, call: ReadCall): Promise<Reply> {
  const { range, signal, transfer } = call;
  const request = injector.begin('read', at, range && { range });
  request.isFollowUp = opened.has(transfer);
  const reply = await injector.run(request, signal, () => manager.read(at, call));
  opened.add(transfer);
  const { size } = reply.entry;
  const asked = reply.ranged && range && 'end' in range ? range.end : undefined;
  request.span = { start: reply.offset, end: Math.min(asked ?? Infinity, size ?? Infinity) };
  request.fileSize = size;
  // An entry's reader takes its bytes from one open archive, so it neither counts them again nor asks for the rest.
  const replace = at.container ? undefined : (strike: Strike) => overwrite(manager, at, call, strike);
  return { ...reply, body: injector.stream(request, reply.body, signal, replace) };
}

/** A scan is a listing, and each body that is taken from it a read. */
export async function* faultyScan(
  injector: Injector,
  entries: AsyncIterable<Scanned>,
  at: Location,
  { signal }: Call,
): AsyncIterable<Scanned> {
  await injector.run(injector.begin('list', at), signal, async () => {});
  for await (const entry of entries) {
    const place = entry.path === '' ? at : at.child(entry.path);
    async function* body(): Body {
      const request = injector.begin('read', place);
      await injector.run(request, signal, async () => {});
      request.span = { start: 0, end: entry.size ?? Infinity };
      request.fileSize = entry.size;
      yield* injector.stream(request, entry.body(), signal);
    }
    yield { ...entry, body };
  }
}

async function overwrite(manager: Manager, at: Location, call: Call, { data }: Strike): Promise<boolean> {
  const { signal, options, limits, touch } = call;
  const plain = { signal, options, limits, touch };
  const { entry, body } = await manager.read(at, { ...plain, transfer: {} });
  const old = await collect(body);
  const fresh = data === undefined ? old.map((byte) => byte + 1) : Buffer.from(data);
  if (old.equals(fresh)) return false;
  const kept = manager.capabilities.attributes?.filter((name) => name !== 'modified' && entry[name] !== undefined);
  const attributes = Object.fromEntries((kept ?? []).map((name) => [name, entry[name]]));
  await manager.write?.(at, fresh, { ...plain, attributes, size: fresh.length });
  return true;
}
