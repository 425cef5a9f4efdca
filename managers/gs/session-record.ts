import { hash } from 'node:crypto';
import { mkdir, readdir, readFile, rm, stat, utimes, writeFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { isAbsolute, join } from 'node:path';
import { isRecord } from '../../src/core/schema.js';

const VERSION = 1;
const FIELDS = ['endpoint', 'bucket', 'name', 'resumeId', 'uploadId'] as const;

/** What a later process needs to go on with a session. Whoever has the `uploadId` can write the object. */
export type SessionFields = Record<(typeof FIELDS)[number], string>;

/**
 * A bucket does not list its sessions, so each that may be resumed has a private file on this machine, as
 * docs/stores/gs.md describes it. A file is named after its session, so no two processes write the same one.
 */
export class SessionRecord {
  private constructor(
    readonly fields: SessionFields,
    private readonly path: string,
  ) {}

  static async save(fields: SessionFields): Promise<SessionRecord> {
    await mkdir(directory(), { recursive: true, mode: 0o700 });
    const path = join(directory(), `gs-${hash('sha256', fields.uploadId).slice(0, 24)}.json`);
    await writeFile(path, JSON.stringify({ version: VERSION, ...fields }), { flag: 'wx', mode: 0o600 });
    return new SessionRecord(fields, path);
  }

  /** The records of one bucket. A file that cannot be read, or is of another version, is passed over. */
  static async all(endpoint: string, bucket: string): Promise<SessionRecord[]> {
    const records: SessionRecord[] = [];
    for (const name of await readdir(directory()).catch(() => [])) {
      if (!/^gs-[0-9a-f]{24}\.json$/.test(name)) continue;
      const path = join(directory(), name);
      const fields: unknown = await readFile(path, 'utf8').then(JSON.parse).catch(ignore);
      if (isSession(fields) && fields.endpoint === endpoint && fields.bucket === bucket) {
        records.push(new SessionRecord(fields, path));
      }
    }
    return records;
  }

  /** When the session was last used, unless the record is gone. */
  async lastUse(): Promise<Date | undefined> {
    return (await stat(this.path).catch(ignore))?.mtime;
  }

  noteUse(): Promise<void> {
    return utimes(this.path, new Date(), new Date()).catch(ignore);
  }

  remove(): Promise<void> {
    return rm(this.path, { force: true });
  }
}

function directory(): string {
  const { XDG_STATE_HOME = '' } = process.env;
  return join(isAbsolute(XDG_STATE_HOME) ? XDG_STATE_HOME : join(homedir(), '.local', 'state'), 'afs', 'uploads');
}

function isSession(value: unknown): value is SessionFields {
  return isRecord(value) && value.version === VERSION && FIELDS.every((name) => typeof value[name] === 'string');
}

function ignore(): undefined {}
