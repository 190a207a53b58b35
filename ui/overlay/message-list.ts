import { matchesKey } from "@mariozechner/pi-tui";
import { messageOf } from "../../protocol/errors.ts";
import { isUnread, keyOf } from "../../protocol/messages.ts";
import { labelOf } from "../../protocol/names.ts";
import type { HistoryEntry } from "../../protocol/requests.ts";
import type { SessionRef } from "../../protocol/schemas/session.ts";
import { startOf } from "../../util/characters.ts";
import { ageOf, oneLine } from "../../util/text.ts";
import { wrap } from "../drawing.ts";
import type { Stage, Traffic } from "./contract.ts";
import { hint, pressed } from "./keys.ts";
import { Reader } from "./reader.ts";

const FOLDED_LINES = 3;
const PAGE = 5;

/** Who said what to whom, newest last. With nothing selected it follows new messages; a selection stays put. */
export class MessageList {
  private selected: string | undefined;
  /** The last message on the screen, while one is selected. */
  private bottom: string | undefined;
  private remark: string | undefined;

  constructor(
    private readonly stage: Stage,
    private readonly traffic: Traffic,
  ) {}

  get isBrowsing(): boolean {
    return this.current !== undefined;
  }

  hints(): string[] {
    const cancel = this.canCancel(this.current) ? ["ctrl+x cancel it"] : [];
    return ["↑↓ select", hint("tui.select.confirm", "read all"), ...cancel, hint("tui.select.cancel", "back")];
  }

  unselect(): void {
    this.selected = this.bottom = this.remark = undefined;
  }

  /** False if the key means nothing here. */
  handleInput(data: string): boolean {
    const { current } = this;
    if (pressed(data, "tui.select.up")) this.move(-1);
    else if (pressed(data, "tui.select.pageUp")) this.move(-PAGE);
    else if (!current) return false;
    else if (pressed(data, "tui.select.down")) this.move(1);
    else if (pressed(data, "tui.select.pageDown")) this.move(PAGE);
    else if (pressed(data, "tui.select.cancel")) this.unselect();
    else if (pressed(data, "tui.select.confirm")) {
      const { from, to, message } = current;
      this.stage.open(new Reader(this.stage, { id: message.id, from, to }, message.content.text));
    } else if (matchesKey(data, "ctrl+x")) this.cancel(current);
    else return false;
    return true;
  }

  draw(width: number, height: number, ifEmpty: string): string[] {
    const { theme } = this.stage;
    const { entries, isLoading, failure } = this.traffic;
    const notes = wrap(this.remark ?? failure ?? "", width)
      .slice(0, 2)
      .filter(Boolean)
      .map((line) => theme.fg("warning", line));
    if (entries.length === 0) return failure ? notes : [theme.fg("dim", isLoading ? "Looking…" : ifEmpty)];

    const room = Math.max(1, height - notes.length);
    const selected = this.indexOf(this.selected);
    const blocks = new Map<number, string[]>();
    const blockAt = (index: number): string[] => {
      const entry = entries[index];
      if (entry && !blocks.has(index)) blocks.set(index, this.blockOf(entry, width, index === selected));
      return blocks.get(index) ?? [];
    };
    let end = entries.length - 1;
    if (selected !== -1) {
      // As far down as the screen was before, but no further than keeps the selection on it.
      const before = Math.max(selected, this.bottom ? this.indexOf(this.bottom) : end);
      let used = blockAt(selected).length;
      for (end = selected; end < before && used + blockAt(end + 1).length <= room; ) used += blockAt(++end).length;
    }
    const last = entries[end];
    this.bottom = selected !== -1 && last ? keyOf(last) : undefined;
    const lines: string[] = [];
    for (let index = end; index >= 0 && lines.length + blockAt(index).length <= room; index--)
      lines.unshift(...blockAt(index));
    return [...(lines.length > 0 ? lines : blockAt(end).slice(0, room)), ...notes];
  }

  private get current(): HistoryEntry | undefined {
    return this.traffic.entries[this.indexOf(this.selected)];
  }

  private indexOf(key: string | undefined): number {
    return key === undefined ? -1 : this.traffic.entries.findIndex((entry) => keyOf(entry) === key);
  }

  private move(by: number): void {
    const { entries } = this.traffic;
    const index = this.isBrowsing ? Math.max(0, this.indexOf(this.selected) + by) : entries.length - 1;
    const entry = entries[index];
    if (index < PAGE) this.traffic.loadOlder();
    this.remark = undefined;
    if (entry) this.selected = keyOf(entry);
    else this.unselect();
  }

  private canCancel(entry: HistoryEntry | undefined): boolean {
    return entry?.from.id === this.stage.backend.state().self.id && isUnread(entry.state);
  }

  private cancel(entry: HistoryEntry): void {
    const { backend, tui } = this.stage;
    if (!this.canCancel(entry)) {
      this.remark = "Only an unread message from this session can be cancelled.";
      return;
    }
    void backend
      .cancel(entry.message.id)
      .catch(messageOf)
      .then((remark) => {
        this.remark = remark;
        tui.requestRender();
      });
  }

  private blockOf(entry: HistoryEntry, width: number, isSelected: boolean): string[] {
    const { theme, backend } = this.stage;
    const { at, from, to, state, message } = entry;
    const name = (ref: SessionRef): string => {
      if (ref.id !== backend.state().self.id) return labelOf(ref);
      return ref === from && message.byHand ? "you" : "this session";
    };
    const facts = [
      message.expectsReply ? "asks" : message.replyTo && "replies",
      message.byHand && from.id !== backend.state().self.id && "by hand",
      isUnread(entry.state) ? "unread" : state !== "read" && state,
      `${ageOf(at)} ago`,
    ];
    const route = theme.fg(isSelected ? "accent" : "text", theme.bold(`${name(from)} → ${name(to)}`));
    const heading = `${isSelected ? theme.fg("accent", "→") : " "} ${route} ${theme.fg("dim", facts.filter(Boolean).join(" · "))}`;

    const text = message.content.text;
    const body = wrap(startOf(text, (FOLDED_LINES + 1) * width), width - 4).filter(Boolean);
    const isCut = body.length > FOLDED_LINES || text.length > (FOLDED_LINES + 1) * width;
    const more = [
      isCut && "…",
      ...(message.content.attachments ?? []).map(({ name: file }) => `+ ${oneLine(file, 60)}`),
    ].filter(Boolean);
    const lines = [...body.slice(0, FOLDED_LINES), ...(more.length > 0 ? [theme.fg("muted", more.join(" "))] : [])];
    return [heading, ...lines.map((line) => `    ${line}`)];
  }
}
