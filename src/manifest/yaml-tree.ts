// The yaml package holds about 100 times a file's size while it parses. So the items of a long list are taken from its
// parser a batch at a time, and are kept as nodes that hold only what we read.
import {
  Composer,
  type CST,
  type ErrorCode,
  isAlias,
  isCollection,
  isMap,
  isPair,
  isScalar,
  Lexer,
  Parser,
} from 'yaml';

const OPTIONS = { schema: 'failsafe', uniqueKeys: false } as const;
const BATCH_ITEMS = 200;

// Inside { } and [ ], YAML would take a variable's braces for its own. These stand in for them during the parse.
const [OPEN, CLOSE] = ['\ufdd0', '\ufdd1'];
const STAND_IN = new RegExp(`\\$${OPEN}(\\w+)${CLOSE}`, 'g');

interface Written {
  offset: number;
  tag?: string;
  anchor?: string;
}

/** The children of a map are its keys and values in turn. An alias has no `target` if its anchor is unknown. */
export type YamlNode = Written &
  (
    | { kind: 'plain' | 'quoted'; text: string }
    | { kind: 'list' | 'map'; children: (YamlNode | undefined)[] }
    | { kind: 'alias'; name: string; target?: YamlNode }
  );

export interface YamlMistake {
  code: ErrorCode;
  offset: number;
}

type List = CST.BlockSequence | CST.FlowCollection;

/** The top of a document, or its first mistake. */
export function readTree(text: string, batchItems = BATCH_ITEMS): { top?: YamlNode; mistake?: YamlMistake } {
  const lists = new LongLists(batchItems);
  const tokens = lists.parse(text.replace(/\$\{(\w+)\}/g, `$$${OPEN}$1${CLOSE}`));
  const [document, second] = new Composer(OPTIONS).compose(tokens, true, text.length);
  const [error] = document?.errors ?? [];
  const mistake = lists.firstOf(
    error ? { code: error.code, offset: error.pos[0] } : second && { code: 'MULTIPLE_DOCS', offset: second.range[0] },
  );
  if (mistake) return { mistake };
  const top = toNode(document?.contents, lists.taken);
  resolveAliases(top, new Map());
  return { top };
}

/** Shortens each list that is a value of the top map, such as `files`, while it is parsed. */
class LongLists {
  /** By the offset of their list, the items that belong after its first. */
  readonly taken = new Map<number, (YamlNode | undefined)[]>();
  readonly #directives: CST.Token[] = [];
  #faulty: { listOffset: number; mistake: YamlMistake } | undefined;

  constructor(private readonly batchItems: number) {}

  *parse(text: string): Generator<CST.Token> {
    const parser = new Parser();
    for (const lexeme of new Lexer().lex(text)) {
      for (const token of parser.next(lexeme)) {
        if (token.type === 'directive') this.#directives.push(token);
        yield token;
      }
      const list = parser.stack[2];
      if (isList(list) && list.items.length >= this.batchItems + 4) this.#take(list);
    }
    yield* parser.end();
  }

  /** The first mistake of the file, given the first in what was not taken. */
  firstOf(other: YamlMistake | undefined): YamlMistake | undefined {
    return !this.#faulty || (other && other.offset <= this.#faulty.listOffset) ? other : this.#faulty.mistake;
  }

  /**
   * The last two items stay, for the parser may still add to them. The first item stays, and so does the last of the
   * batch, so that every item is checked in its true position and after its true neighbour.
   */
  #take(list: List): void {
    const batch = { ...list, items: list.items.slice(0, -2) } as List;
    list.items.splice(1, batch.items.length - 2);
    if (this.#faulty) return;
    const [document] = new Composer(OPTIONS).compose([...this.#directives, ...documentOf(batch)]);
    const [error] = document?.errors ?? [];
    if (error) this.#faulty = { listOffset: list.offset, mistake: { code: error.code, offset: error.pos[0] } };
    const taken = this.taken.get(list.offset) ?? [];
    this.taken.set(list.offset, taken);
    const items = isCollection(document?.contents) ? document.contents.items : [];
    for (const item of items.slice(1, -1)) taken.push(toNode(item));
  }
}

function isList(token: CST.Token | undefined): token is List {
  return token?.type === 'block-seq' || (token?.type === 'flow-collection' && token.start.type === 'flow-seq-start');
}

/** Has a parser end an open list, as the whole of a document. */
function documentOf(list: List): Iterable<CST.Token> {
  const sign = (type: CST.SourceToken['type'], source: string) => ({ type, source, offset: list.offset, indent: 0 });
  const parser = new Parser();
  parser.stack.push(
    { type: 'document', offset: list.offset, start: [sign('doc-start', '---'), sign('newline', '\n')] },
    list.type === 'block-seq' ? list : { ...list, end: [sign('flow-seq-end', ']')] },
  );
  return parser.end();
}

function toNode(parsed: unknown, taken?: LongLists['taken']): YamlNode | undefined {
  const convert = (child: unknown) => toNode(child, taken);
  // Only a list that is tagged as pairs holds one.
  if (isPair(parsed)) return { kind: 'map', offset: 0, children: [parsed.key, parsed.value].map(convert) };
  if (!isAlias(parsed) && !isScalar(parsed) && !isCollection(parsed)) return undefined;
  const offset = parsed.range?.[0] ?? 0;
  if (isAlias(parsed)) return { kind: 'alias', offset, name: parsed.source };

  let node: YamlNode;
  if (isScalar(parsed)) {
    // The search also makes one string of a quoted text, which the parser has joined a character at a time.
    const text = String(parsed.value ?? '').replace(STAND_IN, '$${$1}');
    node = { kind: parsed.type === 'PLAIN' ? 'plain' : 'quoted', offset, text };
  } else if (isMap(parsed)) {
    node = { kind: 'map', offset, children: parsed.items.flatMap(({ key, value }) => [key, value]).map(convert) };
  } else {
    const items = parsed.items.map(convert);
    node = { kind: 'list', offset, children: items.slice(0, 1).concat(taken?.get(offset) ?? [], items.slice(1)) };
  }
  if (parsed.tag) node.tag = parsed.tag;
  if (parsed.anchor) node.anchor = parsed.anchor;
  return node;
}

function resolveAliases(node: YamlNode | undefined, anchors: Map<string, YamlNode>): void {
  if (node?.anchor) anchors.set(node.anchor, node);
  if (node?.kind === 'alias') node.target = anchors.get(node.name);
  else if (node && 'children' in node) for (const child of node.children) resolveAliases(child, anchors);
}
