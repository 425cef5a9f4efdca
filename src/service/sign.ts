import { StorageError } from '../core/errors.js';
import type { Location } from '../core/location.js';
import type { Call, SignedForm, SignTerms } from '../core/manager.js';
import type { Operation } from './call/operation.js';
import { checkNamesFile } from './store/found.js';
import type { Store } from './store/store.js';

const DEFAULT_EXPIRY = 3600;

export async function sign(operation: Operation, at: Location): Promise<string> {
  const store = await operation.side()(at);
  const manager = store.managerWith('sign', at);
  const terms = termsOf(store, at);
  const option = (['contentType', 'contentDisposition'] as const).find((name) => terms[name] !== undefined);
  if (option && !store.capabilities.signsHeaders) {
    throw new StorageError('UNSUPPORTED', `this store cannot sign the option "${option}"`, { option });
  }
  const { method = 'GET' } = store.asked;
  return store.call(at, (call) => manager.sign(at, { ...call, ...terms, method }), { readOnly: true });
}

export async function signForm(operation: Operation, at: Location): Promise<SignedForm> {
  const store = await operation.side()(at);
  const manager = store.managerWith('signForm', at);
  const terms = { ...termsOf(store, at), maxSize: store.asked.maxSize };
  if (at.path.includes('${filename}')) {
    throw new StorageError(
      'INVALID_ARGUMENT',
      'the store would replace "${filename}" with a name that the sender picks',
    );
  }
  return store.call(at, (call: Call) => manager.signForm(at, { ...call, ...terms }), { readOnly: true });
}

/** The default attributes of the service and of `init` are not signed: a sender could not know of them. */
function termsOf({ asked }: Store, at: Location): SignTerms {
  checkNamesFile(at);
  const { expiresIn = DEFAULT_EXPIRY, contentType, contentDisposition } = asked;
  return { expiresIn, contentType, contentDisposition };
}
