// Fake timers may start at any moment. Each case has the modules to itself, and nobody advances the clock.
const { statSync } = require('node:fs');

afterEach(() => jest.useRealTimers());

describe.each(['never', 'before the import', 'before the service', 'before the call'])('fake timers: %s', (start) => {
  const reach = (moment) => moment === start && jest.useFakeTimers();
  let fs, faker, matchers, StorageError;

  beforeEach(() => {
    jest.resetModules();
    reach('before the import');
    [faker, matchers, { StorageError }] = [require('afs-ts/faker'), require('afs-ts/matchers'), require('afs-ts')];
    reach('before the service');
    fs = faker.createFaker({ minPartSize: 1024 });
    reach('before the call');
  });

  it('moves a tree through archives and stores, past faults', async () => {
    const files = { 'a.log': 'one', 'd/b.log': 'two'.repeat(100_000), 'c.tmp': 'three' };
    await faker.createAssets(fs, '/logs', files);
    const fault = fs.fail({ operation: 'write', url: 'gs://b/', times: 2 });

    const match = matchers.and(matchers.glob('*.log'), matchers.modified({ after: statSync(__filename).mtime }));
    await fs.move('/logs', 'gs://b/a.zip/zip://', { match });
    await fs.copy('gs://b/a.zip/zip://', 's3://b/a.tar.gz/tar://');
    await fs.sync('s3://b/a.tar.gz/tar://', 'scp://host/logs');

    expect(fault.hits).toBe(2);
    expect(String(await fs.download('scp://host/logs/d/b.log'))).toBe(files['d/b.log']);
    expect(Object.keys(await faker.loadAssets(fs, '/logs'))).toEqual(['c.tmp']);
    await expect(fs.stat('/logs/a.log')).rejects.toBeInstanceOf(StorageError);
  });

  it.each(['s3://b/a', 'mem://b/a'])('gives attributes that Jest takes for its own, at %s', async (url) => {
    await fs.upload(url, '', { metadata: { owner: 'a' } });
    expect((await fs.stat(url)).metadata).toStrictEqual({ owner: 'a' });
  });
});

it.each([
  ['real', () => {}],
  ['fake', () => jest.useFakeTimers()],
])('uses the real stores under %s timers', async (_, startTimers) => {
  jest.resetModules();
  startTimers();
  await require('./tour.cjs').tour(require('afs-ts'));
});
