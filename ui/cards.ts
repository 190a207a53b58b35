import { keyHint, type MessageRenderer, type Theme } from "@mariozechner/pi-coding-agent";
import { startOf } from "../util/characters.ts";
import { abbreviateHome } from "../util/directories.ts";
import { count, formatBytes, oneLine, textIn } from "../util/text.ts";
import { type Card, readCards } from "./card-data.ts";
import { drawn, markdown, wrap } from "./drawing.ts";

const FOLDED = { cards: 5, lines: 6, attachments: 3, chars: 4000 };

export function expandHint(theme: Theme, what: string): string {
  return `${theme.fg("muted", `… ${what} (`)}${keyHint("app.tools.expand", "to expand")}${theme.fg("muted", ")")}`;
}

export const renderMail: MessageRenderer = ({ content, details }, { expanded }, theme) => {
  const text = typeof content === "string" ? content : textIn(content);
  const unknown: Card = { sender: "intercom", cwd: "", kind: "message", text, attachments: [] };
  const { cards, more } = readCards(details) ?? { cards: [unknown], more: 0 };
  const shown = expanded ? cards : cards.slice(0, FOLDED.cards);
  const hidden = count(cards.length - shown.length + more, "more message");

  return drawn((width) => {
    const blocks = shown.map((card) => drawCard(card, width, expanded, theme));
    if (shown.length < cards.length) blocks.push([expandHint(theme, hidden)]);
    else if (more > 0) blocks.push([theme.fg("muted", `… ${hidden}`)]);
    return blocks.flatMap((block, index) => (index > 0 ? ["", ...block] : block));
  });
};

function drawCard(card: Card, width: number, expanded: boolean, theme: Theme): string[] {
  const inner = width - 3;
  const color = /ask( by hand)?$/.test(card.kind) ? "warning" : "accent";
  const heading = [
    theme.bold(theme.fg(color, oneLine(card.sender))),
    theme.fg("muted", oneLine(card.kind)),
    card.cwd && theme.fg("dim", oneLine(abbreviateHome(card.cwd))),
  ];
  const body = markdown(expanded ? card.text : startOf(card.text, FOLDED.chars), inner);
  const lines = expanded ? body : body.slice(0, FOLDED.lines);
  const isCut = lines.length < body.length;

  for (const { name, bytes, head } of expanded ? card.attachments : card.attachments.slice(0, FOLDED.attachments)) {
    lines.push(theme.fg("muted", `+ ${oneLine(name)} (${formatBytes(bytes)})`));
    if (expanded) lines.push(...wrap(head.trimEnd(), inner - 2).map((line) => `  ${theme.fg("toolOutput", line)}`));
  }
  if (!expanded && (isCut || card.attachments.length > 0)) lines.push(expandHint(theme, "more"));

  const bar = ` ${theme.fg(color, "▎")} `;
  return [heading.filter(Boolean).join(theme.fg("dim", " · ")), ...lines].map((line) => bar + line);
}
