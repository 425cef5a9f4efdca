# Jest with no config: the manual's test, and those of test/package/project.
block guides/testing-with-the-faker.md 'The code to test' js >archive-logs.cjs
block guides/testing-with-the-faker.md Jest js >archive-logs.test.js
"$tools/jest" --runInBand --testTimeout 120000 --cacheDirectory "$work/jest-cache" 2>&1 | grep -v '^Skipped "'
