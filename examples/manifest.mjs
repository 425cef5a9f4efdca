// node manifest.mjs s3://models/v3 ./models ./cache
// Records the digests of a tree, and then fetches it, verified and through a cache.
import { createService } from 'afs-ts';
import { fetchManifest, formatManifest, generateManifest, loadManifest } from 'afs-ts/manifest';

const [source, directory, cache] = process.argv.slice(2);
const fs = createService();

// Once, by whoever publishes the files:
if (!(await fs.exists('manifest.yaml'))) {
  await fs.upload('manifest.yaml', formatManifest(await generateManifest(fs, source, { baseUrl: source })));
}

// On each machine that needs them:
const manifest = await loadManifest(fs, 'manifest.yaml');
const result = await fetchManifest(fs, manifest, { directory, cache });
console.log(`${result.downloaded} downloaded, ${result.cached} from the cache, ${result.present} there already`);
