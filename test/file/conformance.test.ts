import { pathToFileURL } from 'node:url';
import { describe, it } from 'vitest';
import { conformance } from '../../faker/conformance/index.js';
import { createService } from '../../index.js';
import { tempDir } from '../support/files.js';

conformance({ describe, it, setup: () => ({ fs: createService(), url: `${pathToFileURL(tempDir())}/` }) });
