import * as afs from 'afs-ts';
import { tour } from './tour.cjs';

// A call that never settles must not pass for a success.
process.exitCode = 1;
tour(afs).then(() => {
  process.exitCode = 0;
});
