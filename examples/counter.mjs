// node counter.mjs s3://state/invoice-number 3
// Draws the next numbers from a counter in a file. Any number of processes may run it at once, and none gets another's.
import { createService } from 'afs-ts';

const [url, count = '1'] = process.argv.slice(2);
const fs = createService();

for (let drawn = 0; drawn < Number(count); drawn++) {
  let number = 0;
  await fs.update(url, (content) => {
    number = Number(content ?? 0) + 1;
    return String(number);
  });
  console.log(number);
}
