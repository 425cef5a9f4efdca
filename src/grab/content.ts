import { ifFound, StorageError } from '../core/errors.js';
import type { Location } from '../core/location.js';
import type { CallOptions } from '../core/options.js';
import { parseUrl } from '../core/parse-url.js';
import { layered, tuningOf } from './options.js';
import type { Fetched, Job } from './types.js';
import { PLAIN, type Workspace } from './workspace.js';

/** Exactly what is to be delivered. */
export interface Content {
  at: Location;
  /** For reading it. */
  call: CallOptions;
  isTree: boolean;
  /** It lies in the workspace, so it may be moved, and its links are a stranger's. */
  isScratch: boolean;
  /** Whether its progress has been reported. */
  reported: boolean;
  /** For one file: what is still to be checked, and whether to decompress it. */
  checksum?: string;
  extract?: boolean;
}

/** Verifies an archive and opens it, and finds the subdirectory. */
export async function findContent(
  job: Job,
  workspace: Workspace,
  fetched: Fetched,
  checksum: string | undefined,
): Promise<Content> {
  const { fs, options, source } = job;
  const at = parseUrl(fetched.url);
  const call = layered(job.call, fetched.options);
  const { directories, packing, local } = await fs.capabilities(at.href, call);
  const isTree =
    directories !== 'none' && (await fs.stat(at.href, { ...call, followSymlinks: true })).type === 'directory';
  const whole: Content = { at, call, isTree, isScratch: workspace.holds(at), reported: Boolean(fetched.reported) };
  if (isTree) {
    if (checksum !== undefined) throw notAFile();
    return pick(job, { ...whole, at: at.asDirectory() });
  }

  const unpacks = options.extract === false ? undefined : packing;
  const scheme = unpacks && 'scheme' in unpacks ? unpacks.scheme : undefined;
  if (source.subdir && !scheme) {
    throw new StorageError('INVALID_ARGUMENT', `//${source.subdir} needs a directory, or an archive that is extracted`);
  }
  if (!unpacks) return { ...whole, checksum };
  // Finding a subdirectory takes a pass of its own over a tar.
  const isReadTwice = checksum !== undefined || (source.subdir !== undefined && scheme === 'tar' && !local);
  // A zip is read from its end first, which would spend a link that serves once.
  const isWholeWebZip = scheme === 'zip' && directories === 'none' && !source.subdir && !options.match;
  const packed = isReadTwice || isWholeWebZip ? await download(job, workspace, whole, checksum) : whole;
  if (!scheme) return { ...packed, isScratch: false, extract: true };
  return pick(job, { ...packed, at: packed.at.inside(scheme), isTree: true, isScratch: false });
}

export function notAFile(): StorageError {
  return new StorageError(
    'INVALID_ARGUMENT',
    'a checksum is for one file; pin a repository or an artifact by its hash',
  );
}

async function download(
  { fs, options }: Job,
  workspace: Workspace,
  file: Content,
  checksum?: string,
): Promise<Content> {
  const at = (await workspace.reserve()).child(file.at.name);
  const { onProgress } = file.reported ? PLAIN : options;
  const how = { ...PLAIN, ...file.call, ...tuningOf(options), followSymlinks: true, onProgress, checksum };
  await fs.copy(file.at.href, at.href, how);
  workspace.alias(at, String(file.at));
  return { ...file, at, reported: true };
}

/** Goes down to the subdirectory, never through a link that came with the content. */
async function pick({ fs, source: { subdir } }: Job, root: Content): Promise<Content> {
  if (subdir === undefined) return root;
  const steps = root.isScratch ? subdir.split('/').map((_, i, all) => all.slice(0, i + 1).join('/')) : [subdir];
  const followSymlinks = !root.isScratch && !root.at.container;
  let isTree = true;
  for (const path of steps) {
    const found = await ifFound(fs.stat(root.at.child(path).href, { ...root.call, followSymlinks }));
    if (!found) {
      // An archive that is itself missing says so.
      if (root.at.container) await fs.stat(root.at.container.href, root.call);
      throw new StorageError('NOT_FOUND', `there is no ${JSON.stringify(subdir)} in it`);
    }
    if (found.type === 'symlink') {
      const reason = `${JSON.stringify(path)} is a link, to ${JSON.stringify(found.linkTarget)}; name the place itself`;
      throw new StorageError('INVALID_ARGUMENT', reason);
    }
    isTree = found.type === 'directory';
  }
  const at = root.at.child(subdir);
  return { ...root, at: isTree ? at.asDirectory() : at, isTree };
}
