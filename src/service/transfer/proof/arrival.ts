import { asStorageError, StorageError } from '../../../core/errors.js';
import { changedSinceCopy } from '../../delete/erase.js';
import type { Found } from '../../store/found.js';
import type { Store } from '../../store/store.js';
import type { Copied, FileCopy } from '../file/copy-file.js';

const SECOND = 1000;
/** How long a version that counts whole seconds may fail to show an edit, with room for two clocks to differ. */
const FRESH = 60 * SECOND;

/** Proof that a committed copy holds all that one version of a file or link held. */
export class Arrival {
  private constructor(
    /** That version. */
    readonly source: Found,
  ) {}

  /** Whether proving the copy of this version will take the digests of its bytes. */
  static needsDigests({ source, dest }: Pick<FileCopy, 'source' | 'dest'>, version: Found): boolean {
    return acknowledgesBlindly(dest) || mayHideEdit(source, version);
  }

  static async prove(copy: FileCopy, result: Copied): Promise<Arrival> {
    const { source, dest } = copy;
    const { source: copied, digests } = result;
    if (digests && acknowledgesBlindly(dest)) {
      const isStored = await readsBack(copy, result, digests.written).catch((error) => {
        throw notStored(copy, asStorageError(error));
      });
      if (!isStored) throw notStored(copy);
    }
    if (digests && mayHideEdit(source, copied) && digests.read !== (await source.digest(copied.at, 'md5'))) {
      throw changedSinceCopy(copied);
    }
    return new Arrival(copied);
  }
}

/** A web server may answer any request with a success. */
function acknowledgesBlindly({ capabilities }: Store): boolean {
  return capabilities.directories === 'none';
}

/** An old file may have the same size, so that is enough only with the version that the upload was answered with. */
async function readsBack({ dest, to }: FileCopy, { version, bytes }: Copied, md5: string): Promise<boolean> {
  // Only a server that took the bytes can know their MD5.
  if (version?.includes(md5)) return true;
  const stored = await dest.stat(to);
  if ((stored.size ?? bytes) !== bytes) return false;
  return (
    (stored.size === bytes && version !== undefined && stored.version === version) ||
    md5 === (await dest.digest(to, 'md5'))
  );
}

/** SSH and web servers make a version of a size and a second, so an edit within that second keeps it. */
function mayHideEdit({ capabilities }: Store, { object }: Found): boolean {
  const { directories, local, timePrecision = SECOND } = capabilities;
  const isWeak = directories !== 'prefixes' && !local && timePrecision >= SECOND;
  return isWeak && (object.modified === undefined || Date.now() - object.modified.getTime() < FRESH);
}

function notStored({ to }: FileCopy, cause?: StorageError): StorageError {
  const what = cause ? `it cannot be read back (${cause.message})` : 'it gives other bytes back';
  const reason = `the server took the upload, but ${what}, so the source was not deleted`;
  return new StorageError(cause?.code ?? 'CHECKSUM_MISMATCH', reason, { url: String(to), cause });
}
