# Jest with no config: the manual's test, and those of test/package/project.
block testing.md Jest js >manual.test.js
"$tools/jest" --runInBand --testTimeout 120000 --cacheDirectory "$work/jest-cache" 2>&1 | grep -v '^Skipped "'
