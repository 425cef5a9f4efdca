import { parseUrl } from '../../core/parse-url.js';
import type { TransferResult } from '../../core/service.js';
import type { Operation } from '../call/operation.js';
import type { Request } from './transfer.js';

let engine: Promise<typeof import('./transfer.js')> | undefined;

/** The code for transfers is a third of the service's, so it is loaded on first use. */
export async function transfer(operation: Operation, request: Omit<Request, 'places'>): Promise<TransferResult> {
  const places: Request['places'] = [parseUrl(request.source), parseUrl(request.dest)];
  engine ??= import('./transfer.js');
  return (await engine).transfer(operation, { ...request, places });
}
