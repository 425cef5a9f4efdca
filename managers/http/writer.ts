import type { IncomingMessage } from 'node:http';
import { sleep } from '../../src/core/abort.js';
import { asStorageError, StorageError } from '../../src/core/errors.js';
import { decodeLeniently } from '../../src/core/location.js';
import type { Call, Entry, Upload, WriteCall } from '../../src/core/manager.js';
import { stagingName } from '../../src/core/staging-name.js';
import type { Connections } from '../common/connections.js';
import { discard } from '../common/reply.js';
import { BUSY, replyError, statusOf } from './errors.js';
import { validatorOf } from './reader.js';
import { follow, type Route } from './route.js';
import { StreamedUpload, stored } from './upload.js';
import { WebDav } from './webdav.js';

const MOST_REMEMBERED = 1000;
/** How servers answer a PUT whose directory is missing. */
const NO_PARENT = [403, 404, 409];
/** How they turn down a temporary name or a MOVE. A gateway answers 502 when `Destination` is not of the server behind it. */
const NOT_ALLOWED = [400, 401, 403, 404, 405, 409, 415, 501, 502];
const LOCKED = 423;
/** Milliseconds before each try at deleting a staged file. A PUT that was cut holds its lock for a moment. */
const DISCARD_DELAYS = [0, 100, 500];
const DISCARD_TIMEOUT = 2500;

/** What a directory's server offers: PUT alone, also MKCOL, or also a temporary name to write to. */
type Offer = 'put' | 'parents' | 'staging';

/**
 * Writes by PUT. Some WebDAV servers write straight into the old file, so there the content goes to a temporary name,
 * and a MOVE puts it in place.
 */
export class Writer {
  readonly #offers = new Map<string, Offer>();

  constructor(private readonly connections: Connections) {}

  async write(route: Route, data: Uint8Array, call: WriteCall): Promise<Entry> {
    const offer = await this.#offerAt(route, call);
    const entry = offer === 'staging' ? await this.#writeStaged(route, data, call) : undefined;
    return entry ?? stored(await this.#put(route, data, call, offer !== 'put'), data.length);
  }

  async startUpload(route: Route, call: WriteCall): Promise<Upload> {
    const offer = await this.#offerAt(route, call);
    // A stream cannot be sent twice, so the way is first tried with an empty file.
    const staged = stagedBeside(route);
    const mayStage = offer === 'staging' && (await this.#writeStaged(staged, new Uint8Array(), call));
    if (offer !== 'put' && !mayStage) await new WebDav(this.connections, call).makeParents(route);
    const upload = new StreamedUpload(this.connections, mayStage ? staged : route, call);
    if (!mayStage) return upload;
    return {
      concurrency: upload.concurrency,
      put: (part, each) => upload.put(part, each),
      commit: async (each) => {
        const entry = await upload.commit(each);
        const published = await this.#publish(staged, route, entry, each).catch((thrown) => {
          // Some servers delete the target of a MOVE before they find that its source has gone, so none is repeated.
          const { code, message, retryable, cause } = asStorageError(thrown);
          throw new StorageError(code, message, { retryable, cause, uploadLost: retryable });
        });
        if (published) return published;
        this.#remember(route, 'parents');
        throw new StorageError('UNAVAILABLE', 'the server does not let the upload be moved', { uploadLost: true });
      },
      abort: () => upload.abort().then(() => this.#discard(staged, call)),
    };
  }

  async #offerAt(route: Route, call: Call): Promise<Offer> {
    // A query may be a signature, which holds for one name.
    if (/\?|\/$/.test(route.path)) return 'put';
    const known = this.#offers.get(directoryOf(route));
    if (known) return known;
    const dav = new WebDav(this.connections, call);
    const options = await dav.ask('OPTIONS', route);
    const isUnsure = (answer: IncomingMessage) => [401, ...BUSY].includes(statusOf(answer));
    if (options.headers.dav === undefined) return isUnsure(options) ? 'put' : this.#remember(route, 'put');
    // Nothing is staged that could not be taken away again.
    const deletion = await dav.ask('DELETE', stagedBeside(route));
    if (statusOf(deletion) === 429 || statusOf(deletion) === 503) throw replyError('DELETE', deletion);
    return this.#remember(route, statusOf(deletion) < 300 || statusOf(deletion) === 404 ? 'staging' : 'parents');
  }

  #remember(route: Route, offer: Offer): Offer {
    if (this.#offers.size >= MOST_REMEMBERED) this.#offers.clear();
    this.#offers.set(directoryOf(route), offer);
    return offer;
  }

  async #put(route: Route, data: Uint8Array, call: Call, makesParents: boolean): Promise<IncomingMessage> {
    const send = (hop: Route) => this.connections.send({ ...hop, method: 'PUT' }, data, call);
    const { response } = await follow('PUT', route, call, send);
    if (!makesParents || !NO_PARENT.includes(statusOf(response))) return response;
    discard(response);
    const mayBeThere = await new WebDav(this.connections, call).makeParents(route);
    return mayBeThere ? this.#put(route, data, call, false) : response;
  }

  /** Gives `undefined`, with the file unchanged, if the server does not allow this. */
  async #writeStaged(route: Route, data: Uint8Array, call: Call): Promise<Entry | undefined> {
    const staged = stagedBeside(route);
    let published: Entry | undefined;
    try {
      const response = await this.#put(staged, data, call, true);
      if (NOT_ALLOWED.includes(statusOf(response)) && !BUSY.includes(statusOf(response))) discard(response);
      else published = await this.#publish(staged, route, stored(response, data.length), call);
      return published;
    } finally {
      if (!published) await this.#discard(staged, call);
    }
  }

  async #publish(staged: Route, route: Route, entry: Entry, call: Call): Promise<Entry | undefined> {
    const dav = new WebDav(this.connections, call);
    const destination = route.server.origin + route.path;
    let response = await dav.ask('MOVE', staged, { destination, overwrite: 'F' });
    if (statusOf(response) === 412) {
      // A MOVE would replace a directory with all that is in it.
      const { type, answer } = await dav.typeOf(route);
      if (type === 'directory') throw new StorageError('ALREADY_EXISTS', 'a directory is in the way');
      if (BUSY.includes(statusOf(answer))) throw replyError('PROPFIND', answer);
      if (!type) return undefined;
      response = await dav.ask('MOVE', staged, { destination, overwrite: 'T' });
    }
    if (NOT_ALLOWED.includes(statusOf(response))) return undefined;
    if (![200, 201, 204].includes(statusOf(response))) throw replyError('MOVE', response);
    // A file may get another ETag with its name.
    const head = entry.version === undefined ? undefined : await dav.ask('HEAD', route).catch(() => undefined);
    return head && validatorOf(head.headers) === entry.version ? entry : { ...entry, version: undefined };
  }

  /** It also works after an abort, and never fails. */
  async #discard(staged: Route, call: Call): Promise<void> {
    const dav = new WebDav(this.connections, { ...call, signal: AbortSignal.timeout(DISCARD_TIMEOUT) });
    for (const delay of DISCARD_DELAYS) {
      await sleep(delay);
      if ((await dav.ask('DELETE', staged).then(statusOf, () => undefined)) !== LOCKED) return;
    }
  }
}

function directoryOf({ server, path }: Route): string {
  return server.origin + path.replace(/[^/]*$/, '');
}

function stagedBeside(route: Route): Route {
  return { ...route, path: route.path.replace(/[^/]*$/, (name) => stagingName(decodeLeniently(name))) };
}
