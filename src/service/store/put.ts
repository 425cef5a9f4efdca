import type { Location } from '../../core/location.js';
import type { Batch, Entry } from '../../core/manager.js';
import type { Attributes, Body } from '../../core/object.js';
import { Collected, counted } from '../../stream/body.js';
import type { WriteTerms } from '../../stream/multipart.js';
import { type WritePlan, writeBody } from '../../stream/writer.js';
import type { Store } from './store.js';

/** Writes one file. In a store that changes as a whole, it joins `batch`, or is a batch of its own. */
export async function writeFile(
  store: Store,
  at: Location,
  body: Body,
  plan: WritePlan,
  batch?: Batch,
): Promise<Entry> {
  if (!store.manager.startBatch) return writeBody(store, at, body, plan, store.options.partSize);
  const { attributes, durable, ...terms } = plan.terms;
  const entry: Entry = { type: 'file', ...attributes, size: 0 };
  const onTotal = (total: number) => {
    entry.size = total;
    plan.onTotal?.(total);
  };
  const isCollected = body instanceof Collected;
  const measured = isCollected ? body : counted(body, onTotal);
  await inBatch(store, at, batch, durable, (changes) =>
    changes.add(at, { type: 'file', ...attributes, ...terms, isLast: !batch }, measured),
  );
  if (isCollected) onTotal(body.data.length);
  return entry;
}

export async function writeLink(
  store: Store,
  at: Location,
  linkTarget: string,
  terms: WriteTerms,
  batch?: Batch,
): Promise<void> {
  if (store.manager.startBatch) {
    const { attributes, durable, ...conditions } = terms;
    const entry = { type: 'symlink', linkTarget, ...attributes, ...conditions } as const;
    return inBatch(store, at, batch, durable, (changes) => changes.add(at, entry));
  }
  const manager = store.managerWith('symlink', at);
  const confirm = async () => ((await store.stat(at)).linkTarget === linkTarget ? null : undefined);
  await store.call<unknown>(at, (call) => manager.symlink(at, linkTarget, { ...call, ...terms }), { confirm });
}

export async function writeDirectory(store: Store, at: Location, attributes: Attributes, batch?: Batch): Promise<void> {
  if (!store.manager.startBatch) {
    // A bucket is its own root, and is never created: it only has to be there.
    const isBucket = at.path === '' && store.capabilities.directories === 'prefixes';
    await (isBucket ? store.find(at) : store.mkdir(at, attributes));
    return;
  }
  await inBatch(store, at, batch, false, async (changes) => {
    if (at.path !== '') await changes.add(at, { type: 'directory', ...attributes });
  });
}

export function holdsLinks({ manager }: Store): boolean {
  return Boolean(manager.symlink ?? manager.startBatch);
}

/** The call lasts as long as the batch, so its signal is the operation's own. */
export function startBatch(store: Store, at: Location, durable: boolean | undefined, sort = false): Promise<Batch> {
  const { signal, options, limits } = store.settings;
  const { reproducible, compressionLevel } = store.options;
  return store
    .managerWith('startBatch', at)
    .startBatch({ signal, options, limits, touch() {}, reproducible, compressionLevel, sort, durable });
}

async function inBatch(
  store: Store,
  at: Location,
  shared: Batch | undefined,
  durable: boolean | undefined,
  change: (batch: Batch) => Promise<void>,
): Promise<void> {
  if (shared) return change(shared);
  const batch = await startBatch(store, at, durable);
  try {
    await change(batch);
    await batch.commit();
  } catch (error) {
    await batch.abort().catch(() => {});
    throw error;
  }
}
