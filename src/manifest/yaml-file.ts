import type { ErrorCode } from 'yaml';
import { StorageError } from '../core/errors.js';
import type { TextFile } from './text-file.js';
import { type Environment, Field } from './yaml-field.js';
import { readTree } from './yaml-tree.js';

// The parser's own messages can quote the text, which may be a secret.
const SYNTAX: Partial<Record<ErrorCode, string>> = {
  BAD_DQ_ESCAPE: 'a backslash in double quotes starts an escape; use single quotes, or write \\\\',
  BAD_INDENT: 'the indentation does not fit the lines above, or a bracket is not closed',
  BAD_SCALAR_START: 'a value starts with a character that YAML reserves; put it in quotes',
  BLOCK_AS_IMPLICIT_KEY: 'the indentation is wrong, or a value holds ": " and needs quotes',
  MISSING_CHAR: 'a quote, colon, comma, dash or space is missing',
  MULTILINE_IMPLICIT_KEY: 'a key needs a colon and a space after it',
  MULTIPLE_DOCS: 'a second document starts here, and the file may hold only one',
  TAB_AS_INDENT: 'it is indented with a tab; use spaces',
};

// What comes along when text is pasted, and is hard to tell from the parser's complaint.
const PASTED: [RegExp, string][] = [
  [/[\u00a0\u2000-\u200b\u3000]/, 'it holds a no-break space, or another that is not a plain one'],
  [/^\s*```/, 'remove the Markdown fence'],
  [/^\s*\/[/*]/, 'a comment must start with #'],
];

/** Parses YAML or JSON, and gives its top. With no `env`, a variable is a mistake. */
export function parseYaml({ name, text }: TextFile, env: Environment | undefined): Field {
  const { top: node, mistake } = readTree(text);
  const lineAt = (offset: number) => text.slice(0, offset).split('\n').length;
  if (mistake) {
    const number = lineAt(mistake.offset);
    const line = text.split('\n', number)[number - 1] ?? '';
    const why =
      PASTED.find(([sign]) => sign.test(line))?.[1] ??
      SYNTAX[mistake.code] ??
      'check the indentation, and put a value with punctuation in quotes';
    throw new StorageError('INVALID_ARGUMENT', `line ${number} is not valid YAML: ${why}`, { url: name });
  }

  const top = new Field({ name, env, lineAt }, node);
  if (top.kind === 'nothing') throw top.mistake('is empty');
  return top;
}
