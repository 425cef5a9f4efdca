// An app with every entry and every store, for a bundler. The optional peers are not installed.
import assert from 'node:assert/strict';
import * as entries from './every-entry.mjs';
import './tour-app.mjs';

for (const entry of Object.values(entries)) assert.notDeepEqual(Object.values(entry), []);
