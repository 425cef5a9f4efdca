// npx vitest run faker.test.ts
import type { Service } from 'afs-ts';
import { createAssets, createFaker } from 'afs-ts/faker';
import { expect, it } from 'vitest';

/** The code under test takes its service as an argument. */
const archiveLogs = (fs: Service) => fs.move('s3://logs/2026', 'gs://archive/2026', { match: '*.log' });

it('archives the logs through a passing outage', async () => {
  const fs = createFaker();
  await createAssets(fs, 's3://logs/2026', { 'a.log': 'one', 'b.tmp': 'two' });
  const outage = fs.fail({ operation: 'write', times: 2 });

  await archiveLogs(fs);

  expect(outage.hits).toBe(2);
  expect(String(await fs.download('gs://archive/2026/a.log'))).toBe('one');
  expect((await fs.list('s3://logs/2026')).map(({ name }) => name)).toEqual(['b.tmp']);
});
