import { endpointName } from '../common/urls.js';

const REGION = /[a-z]{2,4}(-[a-z]+)+-\d+/.source;
/** S3's own hosts. Other names in Amazon's domains, such as a load balancer's, can lead to any store. */
const AWS_HOST = new RegExp(
  `(^|\\.)s3(-fips|-accelerate|-external-1)?(\\.dualstack)?([.-]${REGION})?(\\.vpce)?\\.(amazonaws\\.com(\\.cn)?|api\\.aws)$`,
);

/** What must be known of a service before the first request. All else is learned from its refusals. */
export interface Dialect {
  /** It honours every condition. Other stores ignore some without a word, so there they are checked first. */
  isAws: boolean;
  maxParts: number;
  hasTags: boolean;
}

const USUAL: Dialect = { isAws: false, maxParts: 10_000, hasTags: true };

const BY_HOST: [RegExp, Partial<Dialect>][] = [
  [AWS_HOST, { isAws: true }],
  [/\.r2\.cloudflarestorage\.com$/, { hasTags: false }],
  [/\.backblazeb2\.com$/, { hasTags: false }],
  [/(^|\.)storage\.googleapis\.com$/, { hasTags: false }],
  [/\.scw\.cloud$/, { maxParts: 1000 }],
];

/** No endpoint means AWS. */
export function dialectOf(endpoint = 'https://s3.amazonaws.com'): Dialect {
  const { hostname } = new URL(endpoint);
  return { ...USUAL, ...BY_HOST.find(([host]) => host.test(hostname))?.[1] };
}

/** One name for all the spellings of an endpoint. On AWS, the regions of one partition share their buckets' names. */
export function serverName(endpoint: string | undefined, region: string): string {
  if (endpoint === undefined || dialectOf(endpoint).isAws) {
    const partition = /(?:^|[.-])(cn|us-gov)-[a-z]+-\d/.exec(
      endpoint ? new URL(endpoint).hostname.replace(/^.*\.s3/, '') : region,
    )?.[1];
    return partition ? `aws-${partition}` : 'aws';
  }
  return endpointName(new URL(endpoint));
}
