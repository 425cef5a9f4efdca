import { StorageError } from './errors.js';
import type { Service } from './service.js';

/** For the functions that take a service first, which is easy to leave out. */
export function checkService(fs: Service, caller: string): void {
  if (typeof (fs as Partial<Service> | undefined)?.openURL === 'function') return;
  throw new StorageError('INVALID_ARGUMENT', `${caller}() takes a service first: ${caller}(createService(), …)`);
}
