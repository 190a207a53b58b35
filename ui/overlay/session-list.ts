import { getSelectListTheme, type Theme } from "@mariozechner/pi-coding-agent";
import { fuzzyFilter, Input, type SelectItem, SelectList, visibleWidth } from "@mariozechner/pi-tui";
import { gistOf, type OpenAsk } from "../../protocol/messages.ts";
import { describeStatus, displayName, nameAndId, shortId } from "../../protocol/names.ts";
import { abbreviateHome } from "../../protocol/paths.ts";
import type { Session } from "../../protocol/schemas.ts";
import { count, formatDuration, oneLine } from "../../protocol/text.ts";
import { pad, wrap } from "../drawing.ts";
import type { OverlayState, Screen } from "./contract.ts";
import { hint, pressed } from "./keys.ts";

const MOST_WAITS = 3;
const NO_PEERS = "No other session is connected. Start pi in another terminal, and name it there with /name.";

export type Choice = { peer: Session; ask?: OpenAsk };
type Row = Choice & { value: string };

/** Open asks first, then the peers, filtered by what is typed. */
export class SessionList implements Screen {
  private readonly filter = new Input();
  /** By value rather than by position, so that it stays put while sessions come and go. */
  private selected: string | undefined;

  constructor(
    private readonly theme: Theme,
    private readonly state: () => OverlayState,
    private readonly choose: (choice: Choice | undefined) => void,
  ) {}

  title(): string {
    return `Intercom · ${count(this.state().peers.length, "other session")}`;
  }

  hints(): string[] {
    const verb = this.current(this.rows())?.ask ? "answer" : "write";
    return ["↑↓ select", hint("tui.select.confirm", verb), "type to filter", hint("tui.select.cancel", "close")];
  }

  handleInput(data: string): void {
    const rows = this.rows();
    if (pressed(data, "tui.select.cancel")) this.choose(undefined);
    else if (pressed(data, "tui.select.confirm")) {
      const row = this.current(rows);
      if (row) this.choose(row);
    } else if (pressed(data, "tui.select.up", "tui.select.down")) {
      const list = this.list(
        rows,
        rows.map(({ value }) => ({ value, label: "" })),
        1,
        1,
      );
      list.handleInput(data);
      this.selected = list.getSelectedItem()?.value;
    } else {
      this.filter.handleInput(data);
      this.selected = undefined;
    }
  }

  draw(width: number, height: number, focused: boolean): string[] {
    const { theme } = this;
    const { self, peers, failure } = this.state();
    const rows = this.rows();
    const current = this.current(rows);
    this.selected = current?.value;
    this.filter.focused = focused;

    const top = [
      `  ${theme.bold(nameAndId(self))} ${theme.fg("muted", `this session · ${placeOf(self)}`)}`,
      ...(failure ? wrap(failure, width).slice(0, 3) : []).map((line) => theme.fg("error", line)),
      ...this.filter.render(width),
    ];
    if (!current) {
      const empty = peers.length > 0 ? "No session matches." : NO_PEERS;
      return [...top, ...(failure ? [] : wrap(empty, width)).map((line) => theme.fg("muted", line))];
    }
    const { peer } = current;
    const about = [placeOf(peer), oneLine(peer.model), peer.tmuxPane && `tmux ${oneLine(peer.tmuxPane)}`];
    const details = ["", ...this.waits(), theme.fg("dim", about.filter(Boolean).join(" · "))];
    const bottom = top.length + details.length + 2 <= height ? details : [];

    const labelWidth = Math.min(Math.max(...rows.map((row) => visibleWidth(nameOf(row)))), Math.max(8, width >> 2));
    const items = itemsOf(rows, labelWidth, width - labelWidth - 16);
    // One line is kept for the list's own position marker.
    const visible = Math.max(1, height - top.length - bottom.length - 1);
    return [...top, ...this.list(rows, items, visible, labelWidth + 11).render(width), ...bottom];
  }

  private rows(): Row[] {
    const { asks, peers } = this.state();
    const byName = peers.toSorted((a, b) => displayName(a).localeCompare(displayName(b), undefined, { numeric: true }));
    const query = this.filter.getValue();
    const matching = (rows: Row[]): Row[] => {
      const named = fuzzyFilter(rows, query, ({ peer }) => displayName(peer));
      const otherwise = rows.filter(
        (row) => !named.includes(row) && searchText(row.peer).includes(query.toLowerCase()),
      );
      return [...named, ...otherwise];
    };
    return [
      ...matching(asks.map((ask) => ({ value: `ask ${ask.key}`, peer: ask.from, ask }))),
      ...matching(byName.map((peer) => ({ value: `peer ${peer.id}`, peer }))),
    ];
  }

  private current(rows: Row[]): Row | undefined {
    return rows.find(({ value }) => value === this.selected) ?? rows[0];
  }

  private list(rows: Row[], items: SelectItem[], visible: number, labelWidth: number): SelectList {
    const layout = { minPrimaryColumnWidth: labelWidth, maxPrimaryColumnWidth: labelWidth };
    const list = new SelectList(items, visible, getSelectListTheme(), layout);
    list.setSelectedIndex(rows.findIndex(({ value }) => value === this.selected));
    return list;
  }

  private waits(): string[] {
    const { waits, self } = this.state();
    const name = (party: Pick<Session, "id" | "name">): string =>
      party.id === self.id ? "this session" : displayName(party);
    const lines = waits
      .slice(0, MOST_WAITS)
      .map(({ from, to, at }) => `${name(from)} waits on ${name(to)} · ${formatDuration(Date.now() - at)}`);
    if (waits.length > MOST_WAITS) lines.push(`and ${waits.length - MOST_WAITS} more`);
    return lines.map((line) => this.theme.fg("warning", line));
  }
}

function placeOf({ cwd }: Session): string {
  return oneLine(abbreviateHome(cwd));
}

function nameOf({ peer, ask }: Row): string {
  return `${ask ? "? " : ""}${displayName(peer)}`;
}

function searchText({ id, cwd, model, status = "" }: Session): string {
  return `${shortId(id)} ${cwd} ${model} ${status}`.toLowerCase();
}

/** Lays the peers out in columns, which share the `room` that the names leave. */
function itemsOf(rows: Row[], labelWidth: number, room: number): SelectItem[] {
  const peers = rows.filter(({ ask }) => !ask).map(({ peer }) => peer);
  const column = (cell: (peer: Session) => string, share: number): ((peer: Session) => string) => {
    const width = Math.min(Math.max(0, ...peers.map((peer) => visibleWidth(cell(peer)))), Math.floor(room * share));
    return (peer) => pad(cell(peer), width);
  };
  const columns = [
    column((peer) => oneLine(`${describeStatus(peer) ?? "–"}${peer.paused && !peer.holdup ? ", paused" : ""}`), 0.3),
    column(({ contextPct }) => (typeof contextPct === "number" ? `${Math.round(contextPct)}%`.padStart(3) : ""), 0.1),
    column(({ model }) => oneLine(model), 0.3),
    placeOf,
  ];
  return rows.map((row) => {
    const { value, peer, ask } = row;
    const label = `${pad(nameOf(row), labelWidth)} ${shortId(peer.id)}`;
    if (!ask) return { value, label, description: columns.map((cell) => cell(peer)).join("  ") };
    const age = formatDuration(Date.now() - ask.message.timestamp);
    return { value, label, description: `${ask.state === "late" ? "asked" : "asks"} ${age} · ${gistOf(ask)}` };
  });
}
