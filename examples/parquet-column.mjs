// node parquet-column.mjs s3://data/orders.parquet price
// Adds up one column of a Parquet file on any store. Only the footer and that column are fetched.
import { createService } from 'afs-ts';
import { parquetReadObjects } from 'hyparquet';

const [url, column] = process.argv.slice(2);
let fetched = 0;
const file = await createService().file(url, {
  onProgress(request) {
    if (request.file.done) fetched += request.bytes;
  },
});

const rows = await parquetReadObjects({
  file: { byteLength: file.size, slice: (start, end) => file.slice(start, end).arrayBuffer() },
  columns: [column],
});
const sum = rows.reduce((total, row) => total + Number(row[column]), 0);
console.log(`${rows.length} rows add up to ${sum}; fetched ${fetched} of ${file.size} bytes`);
