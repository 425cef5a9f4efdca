import {
  AbortMultipartUploadCommand,
  ListMultipartUploadsCommand,
  ListPartsCommand,
  type Part,
} from '@aws-sdk/client-s3';
import { hasCode, ifFound } from '../../src/core/errors.js';
import type { Watch } from '../common/exchange.js';
import type { Api } from './api.js';
import { garbled, hasS3Code } from './errors.js';

/** Names one multipart upload. */
export interface UploadName {
  Bucket: string;
  Key: string;
  UploadId: string;
}

/** The unfinished uploads whose keys start with `Prefix`, whoever started them. */
export async function listUploads(api: Api, Bucket: string, Prefix: string, watch: Watch) {
  const uploads: { name: UploadName; started: Date }[] = [];
  let markers: { KeyMarker?: string; UploadIdMarker?: string } = {};
  for (;;) {
    // No URL encoding is asked for here: Ceph would apply it without saying so.
    const page = await ifFound(api.send(new ListMultipartUploadsCommand({ Bucket, Prefix, ...markers }), watch));
    for (const { Key = '', UploadId = '', Initiated = new Date() } of page?.Uploads ?? []) {
      uploads.push({ name: { Bucket, Key, UploadId }, started: Initiated });
    }
    if (!page?.IsTruncated) return uploads;
    const { NextKeyMarker: KeyMarker, NextUploadIdMarker: UploadIdMarker } = page;
    if (!KeyMarker || (KeyMarker === markers.KeyMarker && UploadIdMarker === markers.UploadIdMarker)) throw garbled();
    markers = { KeyMarker, UploadIdMarker };
  }
}

/** Resolves to `undefined` if the upload is gone. */
export async function listParts(api: Api, name: UploadName, watch: Watch): Promise<Part[] | undefined> {
  const parts: Part[] = [];
  for (let PartNumberMarker: string | undefined; ; ) {
    const page = await api.send(new ListPartsCommand({ ...name, PartNumberMarker }), watch).catch(unlessGone);
    if (!page) return undefined;
    parts.push(...(page.Parts ?? []));
    if (!page.IsTruncated) return parts;
    if (!page.NextPartNumberMarker || page.NextPartNumberMarker === PartNumberMarker) throw garbled();
    PartNumberMarker = page.NextPartNumberMarker;
  }
}

export async function abortUpload(api: Api, name: UploadName, watch: Watch): Promise<void> {
  await api.send(new AbortMultipartUploadCommand(name), watch).catch(unlessGone);
}

function unlessGone(error: unknown): undefined {
  if (!hasS3Code(error, 'NoSuchUpload') && !hasCode(error, 'NOT_FOUND')) throw error;
}
