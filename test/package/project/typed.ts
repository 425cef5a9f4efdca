// Types that had silently become `any` would let the marked mistakes pass.
import { createService, type Service, StorageError } from 'afs-ts';
import { createService as createCore } from 'afs-ts/core';
import { createFaker } from 'afs-ts/faker';
import { s3Store } from 'afs-ts/stores/s3';

export const services: Service[] = [createFaker(), createCore({ stores: [s3Store], s3: { region: 'eu-west-1' } })];
export const codeOf = (error: unknown) => (error instanceof StorageError ? error.code : undefined);

// @ts-expect-error: there is no such option
createService({ s3: { regoin: 'eu-west-1' } });
// @ts-expect-error: a store is not given by its name
createCore({ stores: ['s3'] });
