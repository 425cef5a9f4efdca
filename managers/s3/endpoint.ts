const REGION = /[a-z]{2,4}(-[a-z]+)+-\d+/.source;
/** S3's own hosts. Other names in Amazon's domains, such as a load balancer's, can lead to any store. */
const AWS_HOST = new RegExp(
  `(^|\\.)s3(-fips|-accelerate|-external-1)?(\\.dualstack)?([.-]${REGION})?(\\.vpce)?\\.(amazonaws\\.com(\\.cn)?|api\\.aws)$`,
);

/** No endpoint means AWS. */
export function isAws(endpoint: string | undefined): boolean {
  return endpoint === undefined || AWS_HOST.test(new URL(endpoint).hostname);
}

/** One name for all the spellings of an endpoint. Buckets on AWS share one namespace, whatever the region. */
export function serverName(endpoint: string | undefined): string {
  if (endpoint === undefined || isAws(endpoint)) return 'aws';
  const { host, pathname } = new URL(endpoint);
  return host.replace(/^(127\.0\.0\.1|\[::1\])(?=:|$)/, 'localhost') + pathname.replace(/\/+$/, '');
}
