// How each service differs from AWS, from its documents and its users' reports. None was run against the service.
export const DIALECTS = {
  aws: { host: 's3.us-east-1.amazonaws.com', refusesChunked: true },
  r2: { host: 'account.r2.cloudflarestorage.com', noTags: true, quotedOnly: true, unpacks: true, equalParts: true },
  b2: { host: 's3.us-west-004.backblazeb2.com', noTags: true, conditions: 'refused' },
  spaces: { host: 'fra1.digitaloceanspaces.com', conditions: 'ignored' },
  google: { host: 'storage.googleapis.com', noTags: true, conditions: 'ignored', unpacks: true, noBatches: true },
  scaleway: { host: 's3.fr-par.scw.cloud', maxParts: 1000 },
};
