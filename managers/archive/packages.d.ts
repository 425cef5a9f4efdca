// The parts that we use of two packages that ship no types.

declare module 'archiver' {
  import type { Readable, Transform } from 'node:stream';
  import type { ZlibOptions } from 'node:zlib';

  class Archiver extends Transform {
    append(source: Buffer | Readable, data: object): this;
    finalize(): Promise<void>;
    /** Private, so a later version may lack it. */
    _moduleAppend?(source: unknown, data: unknown, next: () => void): void;
  }
  export class ZipArchive extends Archiver {
    constructor(options: { forceLocalTime: boolean; zlib: ZlibOptions });
  }
  export class TarArchive extends Archiver {}
}

declare module 'unzipper' {
  import type { Readable } from 'node:stream';

  /** A record of the central directory. A zip64 value that is missing is `null` or `undefined`. */
  export interface DirectoryRecord {
    versionMadeBy: number;
    flags: number;
    compressionMethod: number;
    lastModifiedTime: number;
    lastModifiedDate: number;
    crc32: number;
    compressedSize: number;
    uncompressedSize: number;
    externalFileAttributes: number;
    offsetToLocalFileHeader: number;
  }
  interface Source {
    size(): Promise<number>;
    stream(offset: number): Readable;
  }
  const unzipper: {
    Open: { custom(source: Source, options: { tailSize: number }): Promise<{ files: DirectoryRecord[] }> };
  };
  export default unzipper;
}
