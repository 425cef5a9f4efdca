import { StorageError } from '../../core/errors.js';
import type { Entry, Manager, Page, Reply, StagedFile } from '../../core/manager.js';
import type { Body } from '../../core/object.js';
import * as is from '../../core/schema.js';
import { isAsyncIterable } from '../../stream/body.js';

const optional = ({ expected, accepts }: is.Rule) =>
  is.rule(`${expected}, or left out`, (value) => value === undefined || accepts(value));

const ENTRY: is.Schema = {
  type: is.oneOf('file', 'directory', 'symlink'),
  size: optional(is.integer(0)),
  modified: optional(is.date),
  version: optional(is.string),
};
const REPLY: is.Schema = {
  body: is.rule('an async iterable of bytes', isAsyncIterable),
  offset: is.integer(0),
  ranged: is.boolean,
};
const PAGE: is.Schema = { entries: is.listOf(is.object), cursor: optional(is.string) };
const NAME = is.rule(
  'one name, with no slash, and neither "." nor ".."',
  (value) => typeof value === 'string' && !/^\.{0,2}$|\//.test(value),
);

const guards = new WeakMap<Manager, Manager>();

/** A user's manager, with its results checked: the engines trust their shapes, and could spin on a wrong one. */
export function guarded(manager: Manager): Manager {
  check('the factory', manager, { capabilities: is.object, stat: is.callback, read: is.callback });
  const guard = guards.get(manager) ?? guardOf(manager);
  guards.set(manager, guard);
  return guard;
}

function guardOf(manager: Manager): Manager {
  const { capabilities } = manager;
  const directories = is.oneOf('real', 'prefixes', 'none');
  if (!directories.accepts(capabilities.directories)) {
    throw mistake(`capabilities.directories must be ${directories.expected}`);
  }
  if (manager.startUpload && !is.integer(1).accepts(capabilities.parts?.minSize)) {
    throw mistake('startUpload needs capabilities.parts, with a minSize');
  }
  const listed = { ...ENTRY, path: capabilities.directories === 'real' ? NAME : is.string };
  const checked =
    <Args extends unknown[], T>(method: (...args: Args) => Promise<T>, inspect: (result: T) => T) =>
    async (...args: Args) =>
      inspect(await method.apply(manager, args));
  const page = (result: Page) => {
    for (const entry of check('list', result, PAGE).entries) check('list', entry, listed);
    return result;
  };
  return {
    capabilities,
    stat: checked(manager.stat, (entry: Entry) => check('stat', entry, ENTRY)),
    read: checked(manager.read, checkReply),
    list: manager.list && checked(manager.list, page),
    isOrdered: manager.isOrdered?.bind(manager),
    write: manager.write && checked(manager.write, (entry: Entry) => check('write', entry, ENTRY)),
    delete: manager.delete && checked(manager.delete, checkFailures),
    startUpload: manager.startUpload?.bind(manager),
    stage: manager.stage && checked(manager.stage, withOwnChunks),
    copy: manager.copy?.bind(manager),
    move: manager.move?.bind(manager),
    mkdir: manager.mkdir?.bind(manager),
    setAttributes: manager.setAttributes?.bind(manager),
    symlink: manager.symlink?.bind(manager),
    identify: manager.identify?.bind(manager),
    discardStaged: manager.discardStaged?.bind(manager),
    findLeftovers: manager.findLeftovers?.bind(manager),
    sign: manager.sign?.bind(manager),
    signForm: manager.signForm?.bind(manager),
    scan: manager.scan?.bind(manager),
    startBatch: manager.startBatch?.bind(manager),
    buckets: manager.buckets,
    close: manager.close?.bind(manager),
  } satisfies Record<keyof Manager, unknown>;
}

function checkReply(reply: Reply): Reply {
  check('read', check('read', reply, REPLY).entry, ENTRY);
  return { ...reply, body: onlyBytes(reply.body) };
}

/** Not a generator, which would not release a body that is dropped before its first chunk. */
function onlyBytes(body: Body): Body {
  return {
    [Symbol.asyncIterator]() {
      const chunks = body[Symbol.asyncIterator]();
      const next = async () => {
        const result = await chunks.next();
        if (result.done) return result;
        // The manager may reuse a chunk once the next is asked for.
        if (result.value instanceof Uint8Array) return { value: Buffer.from(result.value) };
        throw mistake('read gave a chunk that is not bytes');
      };
      return { next, return: chunks.return?.bind(chunks) };
    },
  };
}

/** What a read has lent is overwritten later, so a user's code gets copies. */
function withOwnChunks(file: StagedFile): StagedFile {
  return {
    get present() {
      return file.present;
    },
    writeAt: (offset, chunks) => file.writeAt(offset, [Buffer.concat(chunks)]),
    readBack: () => file.readBack(),
    commit: () => file.commit(),
    abort: (keep) => file.abort(keep),
  };
}

function checkFailures(failures: StorageError[]): StorageError[] {
  if (Array.isArray(failures)) return failures;
  throw mistake('delete must give a list of errors, which is empty on success');
}

function check<T>(method: string, result: T, schema: is.Schema): T {
  if (!is.isRecord(result)) throw mistake(`${method} gave no object, where it must give one or throw`);
  for (const [field, { expected, accepts }] of Object.entries(schema)) {
    if (!accepts(result[field])) throw mistake(`in what ${method} gave, "${field}" must be ${expected}`);
  }
  return result;
}

function mistake(what: string): StorageError {
  return new StorageError('INVALID_ARGUMENT', `the registered manager is at fault: ${what}`);
}
