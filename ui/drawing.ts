import { getMarkdownTheme } from "@mariozechner/pi-coding-agent";
import { type Component, Markdown, truncateToWidth, visibleWidth, wrapTextWithAnsi } from "@mariozechner/pi-tui";
import { inertText } from "../util/text.ts";

/** Colours, and the markers by which pi finds the cursor: the only escapes that belong in a line. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: they are what it looks for
const OWN_ESCAPES = /(\x1b\[[0-9;]*m|\x1b_pi:[\w/]+\x07)/;
/** Truncation ends with a full reset, which would also take away the background that pi puts behind a row. */
const RESET_ALL_BUT_BACKGROUND = "\x1b[22;23;24;27;29;39m";

/** The last step for every line. A line wider than the terminal crashes pi. */
export function fit(line: string, width: number): string {
  const clean = line
    .split(OWN_ESCAPES)
    .map((part, index) => (index % 2 === 1 ? part : inertText(part).replace(/[\t\n]/g, " ")))
    .join("");
  if (visibleWidth(clean) <= width) return clean;
  return truncateToWidth(clean, Math.max(0, width), "…").replaceAll("\x1b[0m", RESET_ALL_BUT_BACKGROUND);
}

export function pad(line: string, width: number): string {
  const fitted = fit(line, width);
  return fitted + " ".repeat(Math.max(0, width - visibleWidth(fitted)));
}

function displayable(text: string): string {
  return inertText(text).replaceAll("\t", "  ");
}

/** A peer's text as plain lines. */
export function wrap(text: string, width: number): string[] {
  return wrapTextWithAnsi(displayable(text), Math.max(2, width));
}

/** A peer's text as Markdown. Links are spelled out, because a terminal hyperlink hides where it leads. */
export function markdown(text: string, width: number): string[] {
  const source = displayable(text).replace(/\]\((?=\S)/g, "]\u200b(");
  try {
    return new Markdown(source, 0, 0, getMarkdownTheme()).render(Math.max(2, width));
  } catch {
    // Nesting deep enough overflows the parser's stack.
    return wrap(text, width);
  }
}

/** A component that draws only when its width changes, since pi renders the whole transcript on every frame. */
export function drawn(draw: (width: number) => string[]): Component {
  let cache: { width: number; lines: string[] } | undefined;
  return {
    render(width) {
      if (cache?.width !== width) cache = { width, lines: draw(width).map((line) => fit(line, width)) };
      return cache.lines;
    },
    invalidate() {
      cache = undefined;
    },
  };
}
