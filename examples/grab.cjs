// node grab.cjs "github.com/user/repo//docs?ref=main" ./docs
// Gets a part of a repository, an archive or an image. This one is CommonJS.
const { createService } = require('afs-ts');
const { grab } = require('afs-ts/grab');

const [source, dest] = process.argv.slice(2);

grab(createService(), source, dest).then(
  ({ files }) => console.log(`${files} files`),
  (error) => {
    console.error(`${error.code}: ${error.message}`);
    process.exitCode = 1;
  },
);
