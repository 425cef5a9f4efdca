import type { Capabilities } from '../../src/core/manager.js';
import { GIB, MIB } from '../../src/core/options.js';
import type { S3Options } from './options.js';

export const PARTS = { minSize: 5 * MIB, maxSize: 5 * GIB, maxCount: 10_000 };

export function s3Capabilities({ maxCopySize = GIB }: S3Options, isAws: boolean): Capabilities {
  return {
    directories: 'prefixes',
    attributes: ['contentType', 'contentEncoding', 'cacheControl', 'metadata'],
    stamps: true,
    ifAbsent: true,
    ifVersion: true,
    conditionalDelete: isAws,
    deleteBatch: 1000,
    parts: PARTS,
    maxCopySize,
  };
}
