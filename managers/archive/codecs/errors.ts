import { StorageError } from '../../../src/core/errors.js';

export function corrupt(reason: string): StorageError {
  return new StorageError('CORRUPT', `the compressed data is damaged: ${reason}`);
}

/** Every member so far was whole, but what follows is no member. */
export class TrailingData extends StorageError {
  constructor() {
    super('CORRUPT', 'the compressed data is damaged: other data follows its end');
  }
}

export function cutShort(): StorageError {
  return new StorageError('CORRUPT', 'the compressed data is cut short');
}

export function unsupported(feature: string, tool: string): StorageError {
  return new StorageError('UNSUPPORTED', `${feature} is not supported; unpack the file with ${tool}`);
}
