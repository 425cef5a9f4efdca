// node edit-in-zip.mjs s3://builds/app.war production
// Changes one file inside an archive on any store. The new archive takes the old one's place in one step.
import { createService } from 'afs-ts';
import { replace } from 'afs-ts/modifiers';

const [archive, stage] = process.argv.slice(2);
const fs = createService();

const config = `${archive}/zip://localhost/WEB-INF/config.properties`;
await fs.copy(config, config, { modify: replace({ '${stage}': stage }) });
console.log(String(await fs.download(config)));
