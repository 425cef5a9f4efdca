// Prints the paths of the files under a URL, in one write at the end.
import { createService } from '../../dist/index.js';

const paths = [];
for await (const { type, path } of createService().walk(process.argv[2])) if (type === 'file') paths.push(path);
console.log(paths.join('\n'));
