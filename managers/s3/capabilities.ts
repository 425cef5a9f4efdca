import { ATTRIBUTES } from '../../src/core/attributes.js';
import type { Capabilities } from '../../src/core/manager.js';
import { GIB, MIB } from '../../src/core/options.js';
import type { Dialect } from './dialects.js';
import type { S3Options } from './options.js';

export const PARTS = { minSize: 5 * MIB, maxSize: 5 * GIB };

export function s3Capabilities({ maxCopySize = GIB }: S3Options, { isAws, maxParts, hasTags }: Dialect): Capabilities {
  return {
    directories: 'prefixes',
    connections: 64,
    seeks: true,
    attributes: ATTRIBUTES.filter((name) => name !== 'mode' && name !== 'modified' && (hasTags || name !== 'tags')),
    stamps: true,
    ifAbsent: true,
    ifVersion: true,
    atomicConditions: true,
    signsHeaders: true,
    conditionalDelete: isAws,
    deleteBatch: 1000,
    parts: { ...PARTS, maxCount: maxParts },
    maxCopySize,
  };
}
