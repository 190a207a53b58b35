// Edits JSON with comments so that every other character stays. The parser's own edits reformat the lines next to a
// change, and drop the comments before a value that they remove.
import { findNodeAtLocation, type Node, type ParseError, parseTree } from "jsonc-parser";

/** Throws unless the text is one object. */
export function treeOf(text: string): Node {
  const errors: ParseError[] = [];
  const root = parseTree(text.replace(/^\ufeff/, " "), errors, { allowTrailingComma: true });
  if (errors[0]) throw new Error(`line ${text.slice(0, errors[0].offset).split("\n").length} is not valid JSON`);
  if (root?.type !== "object") throw new Error("it does not hold a JSON object");
  return root;
}

/** Throws if something of another type stands at `path`, or on the way there. */
export function containerAt(text: string, path: string[], type: "object" | "array"): Node | undefined {
  const parent = path.length > 0 ? containerAt(text, path.slice(0, -1), "object") : undefined;
  const node = path.length > 0 ? parent && findNodeAtLocation(parent, path.slice(-1)) : treeOf(text);
  if (node && node.type !== type) throw new Error(`"${path.join(".")}" is not an ${type}`);
  return node;
}

/** Adds `value` under `key` to the object at `path`, or without a key, to the array there. Makes whatever is missing. */
export function withEntry(text: string, path: string[], key: string | undefined, value: unknown): string {
  const container = containerAt(text, path, key === undefined ? "array" : "object");
  if (!container)
    return withEntry(text, path.slice(0, -1), path.at(-1), key === undefined ? [value] : { [key]: value });

  const unit = /^[ \t]+(?=")/m.exec(text)?.[0] ?? "  ";
  const lineBreak = text.includes("\r\n") ? "\r\n" : "\n";
  const newLine = lineBreak + unit.repeat(path.length + 1);
  const entry = (key === undefined ? "" : `${JSON.stringify(key)}: `) + JSON.stringify(value, null, unit);
  const added = newLine + entry.replaceAll("\n", newLine);
  const close = endOf(container) - 1;
  const end = text.slice(0, close).trimEnd().length;
  const last = container.children?.at(-1);
  if (!last) return text.slice(0, end) + added + lineBreak + unit.repeat(path.length) + text.slice(close);

  const hasTrailingComma = commaIn(text, endOf(last), close) !== undefined;
  const [before, between] = [text.slice(0, endOf(last)), text.slice(endOf(last), end)];
  return before + (hasTrailingComma ? `${between}${added},` : `,${between}${added}`) + text.slice(end);
}

/** Takes a property or an item out, and then any container that this has left with nothing in it. */
export function withoutEntry(text: string, entry: Node): string {
  const container = entry.parent as Node;
  const siblings = container.children ?? [];
  const [previous, next] = [siblings[siblings.indexOf(entry) - 1], siblings[siblings.indexOf(entry) + 1]];
  const start = text.slice(0, entry.offset).trimEnd().length;
  const [inside, close] = [container.offset + 1, endOf(container) - 1];
  const comma =
    commaIn(text, endOf(entry), next?.offset ?? close) ?? (previous && commaIn(text, endOf(previous), entry.offset));
  // The line break that ends a comment must stay, unless another follows.
  const endsLine = /^,?\r?\n/.test(text.slice(endOf(entry)));
  const followsComment = /\/\/[^\n]*$/.test(text.slice(previous ? endOf(previous) : inside, start));
  const cuts = [
    [followsComment && !endsLine ? entry.offset : start, endOf(entry)],
    ...(comma === undefined ? [] : [[comma, comma + 1]]),
  ];
  const rest = cuts
    .sort(([a = 0], [b = 0]) => b - a)
    .reduce((kept, [from, to]) => kept.slice(0, from) + kept.slice(to), text);

  const restClose = close - (text.length - rest.length);
  if (rest.slice(inside, restClose).trim()) return rest;
  return container.parent?.type === "property"
    ? withoutEntry(text, container.parent)
    : rest.slice(0, inside) + rest.slice(restClose);
}

function endOf({ offset, length }: Node): number {
  return offset + length;
}

/** Only blanks, comments and at most one comma stand between two entries. */
function commaIn(text: string, from: number, to: number): number | undefined {
  const index = text
    .slice(from, to)
    .replace(/\/\*[\s\S]*?\*\/|\/\/.*/g, (comment) => " ".repeat(comment.length))
    .indexOf(",");
  return index === -1 ? undefined : from + index;
}
