import type { Theme } from "@mariozechner/pi-coding-agent";
import { matchesKey } from "@mariozechner/pi-tui";
import { guessesIn } from "../../protocol/messages.ts";
import type { Message } from "../../protocol/schemas/message.ts";
import { formatBytes, oneLine } from "../../util/text.ts";
import { wrap } from "../drawing.ts";
import { pressed } from "./keys.ts";

/** A longer line is wrapped in parts, so that a message of megabytes costs only what is on the screen. */
const PARTS_OF_LINE = /[^\n]{1,4000}\n?|\n/gu;

/** A message in full, with its attachments, that can be scrolled. */
export class Document {
  private readonly parts: { text: string; isHeading?: boolean }[];
  /** The first line on the screen: a part, and a line within it. */
  private top = { part: 0, line: 0 };
  /** Lines to scroll by at the next drawing, when the width is known. */
  private pending = 0;
  private height = 1;

  constructor(
    private readonly theme: Theme,
    content: Message["content"],
  ) {
    const partsOf = (text: string) =>
      (text.match(PARTS_OF_LINE) ?? []).map((part) => ({ text: part.replace(/\r?\n$/, "") }));
    this.parts = [
      ...partsOf(content.text),
      ...guessesIn(content).map((text) => ({ text, isHeading: true })),
      ...(content.attachments ?? []).flatMap(({ name, content: body }) => [
        { text: "" },
        { text: `+ ${oneLine(name, 200)} (${formatBytes(Buffer.byteLength(body))})`, isHeading: true },
        ...partsOf(body),
      ]),
    ];
  }

  /** False if the key is not one that scrolls. Arrows, Home and End count only where nothing else wants them. */
  handleInput(data: string, hasAllKeys = false): boolean {
    const page = Math.max(1, this.height - 2);
    if (pressed(data, "tui.select.pageUp")) this.pending -= page;
    else if (pressed(data, "tui.select.pageDown")) this.pending += page;
    else if (!hasAllKeys) return false;
    else if (pressed(data, "tui.select.up")) this.pending--;
    else if (pressed(data, "tui.select.down")) this.pending++;
    else if (matchesKey(data, "home")) this.top = { part: 0, line: 0 };
    else if (matchesKey(data, "end")) this.top = { part: this.parts.length, line: 0 };
    else return false;
    return true;
  }

  /** At most `height` lines. If there is more, the last says how far along this is. */
  draw(width: number, height: number): string[] {
    this.height = height;
    this.move(this.pending, width);
    this.pending = 0;
    const isAtStart = this.top.part === 0 && this.top.line === 0;
    if (isAtStart && this.linesFromTop(width, height + 1).length <= height) return this.linesFromTop(width, height);

    const room = Math.max(1, height - 1);
    this.move(this.linesFromTop(width, room).length - room, width);
    const lines = this.linesFromTop(width, room + 1);
    const place = lines.length > room ? `${Math.floor((100 * this.top.part) / this.parts.length)}%` : "end";
    return [...lines.slice(0, room), this.theme.fg("dim", `… ${place} · page up and page down scroll`)];
  }

  private linesOf(index: number, width: number): string[] {
    const part = this.parts[index];
    const lines = part ? wrap(part.text, width) : [];
    return part?.isHeading ? lines.map((line) => this.theme.fg("accent", line)) : lines;
  }

  private linesFromTop(width: number, most: number): string[] {
    const lines = this.linesOf(this.top.part, width).slice(this.top.line);
    for (let part = this.top.part + 1; part < this.parts.length && lines.length < most; part++) {
      lines.push(...this.linesOf(part, width));
    }
    return lines.slice(0, most);
  }

  private move(by: number, width: number): void {
    let { part, line } = this.top;
    for (line += by; line < 0 && part > 0; ) line += this.linesOf(--part, width).length;
    for (; part < this.parts.length && line >= this.linesOf(part, width).length; part++) {
      line -= this.linesOf(part, width).length;
    }
    this.top = { part, line: part < this.parts.length ? Math.max(0, line) : 0 };
  }
}
