import { text } from 'node:stream/consumers';
import { isWithin } from '../../core/containment.js';
import { messageOf, StorageError } from '../../core/errors.js';
import type { Location } from '../../core/location.js';
import type { StorageObject } from '../../core/object.js';
import type { CallOptions, ObjectEvent } from '../../core/options.js';
import { parseUrl } from '../../core/parse-url.js';
import type { Service } from '../../core/service.js';
import type { Fetched, Job } from '../types.js';
import { PLAIN } from '../workspace.js';
import { type Download, downloadBlobs } from './blobs.js';
import { type Descriptor, resolveLayers } from './manifest.js';
import { type Member, Overlay, type Visible } from './overlay.js';
import { parseReference } from './reference.js';
import { Registry } from './registry.js';

const TAR = /[./]tar([+.](gzip|zstd))?$/;
const EMPTY = 'application/vnd.oci.empty.v1+json';

/** A layer that is saved as the file `name`, or else is unpacked. */
interface Layer extends Download {
  name: string | undefined;
}

/** Puts an artifact's layers together in a scratch directory. */
export async function pull(job: Job): Promise<Fetched> {
  const reference = parseReference(job.source.url.slice('oci://'.length));
  const registry = new Registry(job, reference);
  const { digest, layers: blobs } = await resolveLayers(job, registry, reference);
  const [store, tree] = [parseUrl(await job.scratch()), parseUrl(await job.scratch())];
  const layers = blobs
    .filter(({ mediaType, title }) => mediaType !== EMPTY || title !== undefined)
    .map((blob, index) => ({ blob, to: store.child(`layer-${index}`), name: fileNameOf(blob, job) }))
    .filter(({ name }) => name === undefined || isWanted(job, name));
  await downloadBlobs(job, registry, layers);
  await assemble(job, layers, tree);
  return { url: tree.href, revision: digest, reported: true };
}

/** Tools give a tar's media type to any file, so with a title only the annotation tells of a tar. */
function fileNameOf({ title, isDirectory, mediaType, digest }: Descriptor, { options }: Job): string | undefined {
  const isTar = title === undefined ? TAR.test(mediaType) : isDirectory;
  if (isTar && options.extract !== false) return undefined;
  return title?.replace(/^(\.\/)+/, '') ?? digest.replace(':', '-');
}

function isWanted({ source: { subdir } }: Job, path: string): boolean {
  return subdir === undefined || isWithin(path, subdir) || isWithin(subdir, path);
}

async function assemble(job: Job, layers: readonly Layer[], tree: Location): Promise<void> {
  const { fs } = job;
  const call = { signal: job.call.signal, limits: job.call.limits };
  const overlay = new Overlay();
  for (const [index, layer] of layers.entries()) {
    const members =
      layer.name === undefined
        ? await ofLayer(layer, membersOf(fs, layer.to.inside('tar'), call))
        : [{ path: layer.name, type: 'file' as const }];
    overlay.add(index, members, layer.name === undefined && layer.blob.title === undefined);
  }

  const visible = overlay.visible().filter(({ path }) => isWanted(job, path));
  for (const { path, type } of visible) {
    if (type === 'directory') await fs.create(tree.child(path).href, { ...call, directory: true });
  }
  const onObject = (event: ObjectEvent) => event.action === 'skip' && job.options.onObject?.(event);
  for (const [index, layer] of layers.entries()) {
    const { name, to } = layer;
    const places = placesOf(visible, index);
    const how = { ...PLAIN, ...call };
    const rename = (stored: string) => places.get(stored)?.[0] ?? stored;
    if (name === undefined) {
      const match = ({ path, type }: StorageObject) => type === 'file' && places.has(path);
      // With `rename`, directories keep no mode that would shut out the next layer.
      await ofLayer(layer, fs.copy(to.inside('tar').href, tree.href, { ...how, match, rename, onObject }));
      await fs.delete(to.href, call);
    } else if (places.has(name)) {
      await fs.move(to.href, tree.child(rename(name)).href, how);
    }
    for (const [stored, [, ...others]] of places) {
      for (const path of others) await fs.copy(tree.child(rename(stored)).href, tree.child(path).href, how);
    }
  }
  for (const { path, linkTarget } of visible) {
    if (linkTarget !== undefined) await fs.create(tree.child(path).href, { ...call, linkTarget });
  }
}

async function membersOf(fs: Service, tar: Location, call: CallOptions): Promise<Member[]> {
  const members: Member[] = [];
  for await (const entry of fs.walk(tar.href, { ...call, followSymlinks: false })) {
    const { path, type, linkTarget, size } = entry;
    // A hard link to nothing in its own tar is listed as an empty file. Only the refusal to read it names the target.
    const refusal = type === 'file' && size === 0 ? await entry.open().then(text).catch(messageOf) : '';
    const [, target] = /it is a hard link to (".*"), which/s.exec(refusal) ?? [];
    members.push({ path, type, linkTarget, hardLinkTo: target && JSON.parse(target) });
  }
  return members;
}

/** The paths that each file of a layer goes to, by the name that it is stored under. */
function placesOf(visible: readonly Visible[], layer: number): Map<string, string[]> {
  const places = new Map<string, string[]>();
  for (const { path, type, origin } of visible) {
    if (type !== 'file' || origin?.layer !== layer) continue;
    places.set(origin.member.path, [...(places.get(origin.member.path) ?? []), path]);
  }
  return places;
}

/** Names the layer in an error, and not its temporary file. */
function ofLayer<T>({ blob, to }: Layer, work: Promise<T>): Promise<T> {
  return work.catch((error: StorageError) => {
    if (!error.url?.startsWith(to.href)) throw error;
    const reason = error.message.replace(to.href, `layer ${blob.digest}`).replace('/tar://localhost', '');
    throw new StorageError(error.code, reason, { cause: error.cause });
  });
}
