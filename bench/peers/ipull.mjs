import { downloadFile } from 'ipull';

const [url, directory] = process.argv.slice(2);
const download = await downloadFile({ url, directory, fileName: 'file', parallelStreams: 16 });
await download.download();
