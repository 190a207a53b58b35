import { Input, matchesKey } from "@mariozechner/pi-tui";
import { messageOf } from "../../protocol/errors.ts";
import { labelOf, shortId } from "../../protocol/names.ts";
import type { Session } from "../../protocol/schemas/session.ts";
import { abbreviateHome } from "../../util/directories.ts";
import { count, oneLine } from "../../util/text.ts";
import { wrap } from "../drawing.ts";
import type { Screen, Stage } from "./contract.ts";
import { Feed } from "./feed.ts";
import { hint, pressed } from "./keys.ts";
import { type Choice, drawRows, matching, type Row, rowsOf } from "./rows.ts";
import { TaskList } from "./task-list.ts";

const NO_PEERS = "No other session is connected. Start pi in another terminal, and name it there with /name.";
const VERBS = { ask: "answer", wait: "read", note: "read", result: "read", session: "open", group: "write" };

/** The first screen: who needs what, filtered by what is typed. */
export class SessionList implements Screen {
  private readonly filter = new Input();
  /** Only a key changes it. If its row goes, a copy stays in its place, so that Enter cannot land on another. */
  private selected: { row: Row; index: number } | undefined;
  private firstShown = 0;
  private page = 1;
  /** How the last action went. It is shown until the next key. */
  private outcome = "";
  /** The key of the row that the last key has offered to close. */
  private toClose: string | undefined;

  constructor(
    private readonly stage: Stage,
    private readonly choose: (choice: Choice) => void,
  ) {}

  title(): string {
    const { peers, scope } = this.stage.backend.state();
    const connected = peers.filter(({ leftAt }) => leftAt === undefined);
    return `Intercom · ${scope ? `scope ${oneLine(scope, 40)} · ` : ""}${count(connected.length, "other session")}`;
  }

  hints(): string[] {
    const { choice, tasks = [], standing } = this.selected?.row ?? {};
    const verb = VERBS[choice?.kind ?? "session"];
    return [
      "↑↓ select",
      hint("tui.select.confirm", verb),
      ...(tasks.length > 0 ? ["ctrl+k cancel task"] : []),
      "type to filter",
      standing === "paused" ? "ctrl+g continue" : "ctrl+x stop",
      hint("tui.input.tab", "all traffic"),
      "ctrl+o hand over",
      "ctrl+q end session",
      hint("tui.select.cancel", "close"),
    ];
  }

  /** The person has dealt with the selected row. */
  moveOn(): void {
    this.selected = undefined;
  }

  handleInput(data: string): void {
    const rows = this.rows();
    const { index = 0, row } = this.selected ?? {};
    const { backend } = this.stage;
    const isConfirmed = this.toClose === row?.key;
    [this.outcome, this.toClose] = ["", undefined];
    if (pressed(data, "tui.select.cancel")) this.stage.back();
    else if (matchesKey(data, "ctrl+x") && row) void this.report(backend.stop(addressOf(row)), "Stopping…");
    else if (matchesKey(data, "ctrl+q") && row) this.closeSession(row, isConfirmed);
    else if (matchesKey(data, "ctrl+g") && row) void this.report(backend.goOn(addressOf(row)));
    else if (matchesKey(data, "ctrl+k") && row?.session && row.tasks?.length)
      this.stage.open(new TaskList(this.stage, row.session, row.tasks, (outcome) => void this.report(outcome)));
    else if (pressed(data, "tui.input.tab")) this.stage.open(new Feed(this.stage));
    else if (matchesKey(data, "ctrl+o") && row?.session) backend.handOver(row.session.id);
    else if (pressed(data, "tui.select.up")) this.select(rows, (index + rows.length - 1) % rows.length);
    else if (pressed(data, "tui.select.down")) this.select(rows, (index + 1) % rows.length);
    else if (pressed(data, "tui.select.pageUp")) this.select(rows, Math.max(0, index - this.page));
    else if (pressed(data, "tui.select.pageDown")) this.select(rows, Math.min(rows.length - 1, index + this.page));
    else if (!pressed(data, "tui.select.confirm")) this.type(data);
    else if (row) this.choose(row.choice);
  }

  draw(width: number, height: number, focused: boolean): string[] {
    const { theme, backend } = this.stage;
    const { self, peers, failure } = backend.state();
    const rows = this.rows();
    this.filter.focused = focused;
    const top = [
      `${theme.bold(labelOf(self))} ${theme.fg("muted", `this session · ${placeOf(self)} · ${shortId(self.id)}`)}`,
      ...(failure ? wrap(failure, width).slice(0, 3) : []).map((line) => theme.fg("error", line)),
      ...(this.outcome ? wrap(this.outcome, width).slice(0, 3) : []).map((line) => theme.fg("warning", line)),
      ...this.filter.render(width),
    ];
    if (!this.selected) {
      const empty = peers.length > 0 ? "No session matches." : NO_PEERS;
      return [...top, ...(failure ? [] : wrap(empty, width)).map((line) => theme.fg("muted", line))];
    }
    const { row, index } = this.selected;
    this.page = Math.max(1, height - top.length - 2);
    this.firstShown = Math.max(
      0,
      Math.min(Math.max(this.firstShown, index - this.page + 1), index, rows.length - this.page),
    );
    const shown = rows.slice(this.firstShown, this.firstShown + this.page);
    const position = shown.length < rows.length ? theme.fg("dim", `  ${index + 1} of ${rows.length}`) : "";
    // A narrow row has little room for its question, so the selected one's is given here.
    const about = row.mark === " " ? theme.fg("dim", row.session ? detailsOf(row.session) : "") : row.words;
    const lastWords = row.lastWords ? theme.fg("muted", `  Last words: ${oneLine(row.lastWords)}`) : "";
    return [...top, ...drawRows(shown, rows, row.key, width, theme), position + lastWords, about];
  }

  /** Closing cancels tasks, so it takes the key twice. */
  private closeSession(row: Row, isConfirmed: boolean): void {
    const whom =
      row.choice.kind === "group"
        ? "every started session of this project"
        : `${row.label} and the sessions that it started`;
    if (isConfirmed) void this.report(this.stage.backend.closeSession(addressOf(row)), "Closing…");
    else
      [this.toClose, this.outcome] = [row.key, `Press ctrl+q again to close ${whom}. Their open tasks are cancelled.`];
  }

  private async report(action: Promise<string>, meanwhile = ""): Promise<void> {
    this.outcome = meanwhile;
    this.outcome = oneLine((await action.catch(messageOf)).replaceAll("\n", " "), 1000);
    this.stage.tui.requestRender();
  }

  private type(data: string): void {
    const before = this.filter.getValue();
    this.filter.handleInput(data);
    if (this.filter.getValue() === before) return;
    this.selected = undefined;
    this.rows();
  }

  /** The present rows. If none is selected, the first that can be written to is. */
  private rows(): Row[] {
    const rows = matching(rowsOf(this.stage.backend.state()), this.filter.getValue());
    const { selected } = this;
    let index = rows.findIndex(({ key, choice }) => (selected ? key === selected.row.key : choice.kind !== "wait"));
    if (selected && index === -1) {
      index = Math.min(selected.index, rows.length);
      const text = selected.row.mark === " " ? "gone from this list" : "no longer open";
      rows.splice(index, 0, { ...selected.row, status: { text, color: "dim" }, isDimmed: true });
    }
    this.select(rows, Math.max(0, index));
    return rows;
  }

  private select(rows: Row[], index: number): void {
    const row = rows[index];
    this.selected = row && { row, index };
  }
}

/** The row of a question, a note or a result stands for the session that has written it. */
function addressOf({ choice }: Row): string {
  switch (choice.kind) {
    case "group":
      return choice.group;
    case "session":
      return choice.session.id;
    case "ask":
      return choice.ask.from.id;
    case "wait":
      return choice.wait.from.id;
    case "note":
      return choice.note.from.id;
    case "result":
      return choice.task.to.id;
  }
}

function placeOf({ cwd, branch }: Session): string {
  return oneLine(abbreviateHome(cwd) + (branch ? ` on ${branch}` : ""));
}

function detailsOf(session: Session): string {
  const { id, model, contextPct, tmuxPane } = session;
  const context = typeof contextPct === "number" && `${Math.round(contextPct)}% context`;
  return oneLine(
    [placeOf(session), shortId(id), model, context, tmuxPane && `tmux ${tmuxPane}`].filter(Boolean).join(" · "),
  );
}
