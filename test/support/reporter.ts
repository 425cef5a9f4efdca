import { DefaultReporter } from 'vitest/node';

const MISSING = /^Skipping the tests that need (.+): it is not installed\.$/gm;

/** Vitest's own report of failures, nothing about each test that passes, and at the end how to run what was skipped. */
export default class BriefReporter extends DefaultReporter {
  #missing = new Set<string>();
  #files = { done: 0, all: 0 };

  constructor() {
    super({ silent: 'passed-only' });
  }

  onTestRunStart(specifications) {
    this.#files = { done: 0, all: specifications.length };
    super.onTestRunStart(specifications);
  }

  onUserConsoleLog(log, state) {
    const programs = Array.from(log.content.matchAll(MISSING), ([, path]) => path.split('/').at(-1));
    for (const program of programs) this.#missing.add(program);
    if (programs.length === 0) super.onUserConsoleLog(log, state);
  }

  /** A full run keeps each file's time. Elsewhere a terminal shows progress by itself, and a log gets a few lines. */
  printTestModule(module) {
    const done = ++this.#files.done;
    if (module.state() === 'failed' || process.env.AFS_TEST_REQUIRE_ALL) super.printTestModule(module);
    else if (!this.isTTY && done % 25 === 0) this.log(` ${done} of ${this.#files.all} files done`);
  }

  printTestCase(moduleState, test) {
    if (test.result().state === 'failed') super.printTestCase(moduleState, test);
  }

  printTestSuite() {}

  onTestRunEnd(modules, errors, reason) {
    super.onTestRunEnd(modules, errors, reason);
    const skipped = modules.flatMap((module) => [...module.children.allTests('skipped')]);
    if (skipped.length === 0 || this.ctx.config.testNamePattern) return;
    // A conformance case gives its reason when it is not for a store.
    const unfit = skipped.filter((test) => test.result().note).length;
    const rest = skipped.length - unfit;
    const lines = [
      `Of the ${skipped.length} skipped:`,
      unfit > 0 && `  ${unfit} do not apply to their store or machine.`,
      rest > 0 && `  ${rest} need a program, root, Linux or a cloud account.`,
      this.#missing.size > 0 && `Not installed: ${[...this.#missing].sort().join(', ')}.`,
      !process.env.AFS_TEST_REQUIRE_ALL &&
        'On Debian, `bash .ci/run` as root installs every program and runs those tests, and the Windows ones under Wine.',
      'docs/contributing.md tells how to install one server, and how to test against your own bucket.',
    ];
    this.log(lines.filter(Boolean).join('\n'));
  }
}
