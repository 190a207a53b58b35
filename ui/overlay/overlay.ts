import type { Theme } from "@mariozechner/pi-coding-agent";
import { type Component, type Focusable, type TUI, visibleWidth } from "@mariozechner/pi-tui";
import { parseInterview } from "../../protocol/interview.ts";
import { labelOf } from "../../protocol/names.ts";
import { PERSON_SESSION } from "../../protocol/person.ts";
import { orUndefined } from "../../util/or-undefined.ts";
import { fit, pad } from "../drawing.ts";
import { AnswerScreen, SessionScreen } from "./composer.ts";
import type { OverlayBackend, Screen, Stage } from "./contract.ts";
import { InterviewForm } from "./interview-form.ts";
import { Reader, WaitReader } from "./reader.ts";
import type { Choice } from "./rows.ts";
import { SessionList } from "./session-list.ts";

const BORDER_LINES = 2;
const MOST_HINT_LINES = 2;
const TALLEST = 40;

type ToRead = Extract<Choice, { kind: "wait" | "note" | "result" }>;

/** The frame around the current screen, and the way from one screen to another. */
export class Overlay implements Component, Focusable {
  focused = false;
  private readonly stage: Stage;
  private readonly list: SessionList;
  /** The screens that have been opened from the list, the current one last. */
  private readonly stack: Screen[] = [];
  /** Screens that were left with a draft in them, so that it is still there on return. */
  private readonly drafts = new Map<string, Screen>();
  private closed = false;

  constructor(tui: TUI, theme: Theme, backend: OverlayBackend) {
    this.stage = {
      tui,
      theme,
      backend,
      open: (screen) => this.stack.push(screen),
      writeTo: (session) => this.choose({ kind: "session", session }),
      back: () => this.back(),
    };
    this.list = new SessionList(this.stage, (choice) => this.choose(choice));
  }

  private get screen(): Screen {
    return this.stack.at(-1) ?? this.list;
  }

  handleInput(data: string): void {
    this.screen.handleInput(data);
    this.stage.tui.requestRender();
  }

  invalidate(): void {
    // Nothing is cached.
  }

  render(width: number): string[] {
    const { screen } = this;
    const { theme, tui } = this.stage;
    const inner = Math.max(1, width - 4);
    const height = Math.max(1, Math.min(TALLEST, tui.terminal.rows - 2) - BORDER_LINES - MOST_HINT_LINES);
    const border = (text: string): string => theme.fg("borderAccent", text);

    const content = screen.draw(inner, height, this.focused).slice(-height);
    const body = [...content, ...hintLines(screen.hints(), inner).map((line) => theme.fg("dim", line))];
    const title = fit(` ${screen.title()} `, inner);
    return [
      border("╭─") + theme.bold(title) + border(`${"─".repeat(Math.max(0, inner - visibleWidth(title)))}─╮`),
      ...body.map((line) => `${border("│")} ${pad(line, inner)} ${border("│")}`),
      border(`╰${"─".repeat(inner + 2)}╯`),
    ].map((line) => fit(line, width));
  }

  private choose(choice: Choice): void {
    if (choice.kind === "wait" || choice.kind === "note" || choice.kind === "result") {
      this.stack.push(this.readerFor(choice));
      return;
    }
    const key =
      choice.kind === "ask"
        ? `ask ${choice.ask.key}`
        : choice.kind === "session"
          ? `session ${choice.session.id}`
          : choice.group;
    const screen: Screen =
      this.drafts.get(key) ?? this.screenFor(choice, () => this.sent(key, screen, choice.kind === "ask"));
    this.drafts.set(key, screen);
    this.stack.push(screen);
  }

  private readerFor(choice: ToRead): Screen {
    const { stage } = this;
    if (choice.kind === "wait") return new WaitReader(stage, choice.wait);
    if (choice.kind === "result") {
      const { id, resultId = id, from, to, result, text } = choice.task;
      return new Reader(stage, { id: resultId, from: to, to: from, isResult: true }, result || text);
    }
    stage.backend.dismiss(choice.note.id);
    return new Reader(stage, { ...choice.note, to: PERSON_SESSION }, choice.note.text);
  }

  private screenFor(choice: Exclude<Choice, ToRead>, onSent: () => void): Screen {
    const { stage } = this;
    if (choice.kind !== "ask")
      return new SessionScreen(stage, choice.kind === "session" ? choice.session : choice.group, onSent);
    const { ask } = choice;
    // An ask whose interview is malformed is answered in words, like any other.
    const interview = orUndefined(() => parseInterview(ask.message.interview));
    if (!interview) return new AnswerScreen(stage, ask, onSent);
    return new InterviewForm(stage.tui, stage.theme, interview, labelOf(ask.from), {
      send: (text) => stage.backend.answer(ask, text).then(onSent),
      back: () => this.back(),
    });
  }

  /** Closes the overlay, unless there is another draft, or after an answer, another ask. */
  private sent(key: string, screen: Screen, wasAnswer: boolean): void {
    this.drafts.delete(key);
    screen.dispose?.();
    if (this.screen !== screen) return;
    this.stack.length = 0;
    if (wasAnswer) this.list.moveOn();
    const hasMoreToAnswer = wasAnswer && this.stage.backend.state().asks.length > 0;
    if (!hasMoreToAnswer && ![...this.drafts.values()].some((other) => other.hasDraft?.())) this.back();
  }

  private back(): void {
    const screen = this.stack.pop();
    if (!screen && !this.closed) this.stage.backend.close();
    this.closed ||= !screen;
    if (!screen?.dispose || screen.hasDraft?.()) return;
    screen.dispose();
    for (const [key, kept] of this.drafts) if (kept === screen) this.drafts.delete(key);
  }
}

/** As many hints as fit on the lines that they may take. The last, which is the way out, is always among them. */
function hintLines(hints: string[], width: number): string[] {
  const lines: string[] = [];
  for (const hint of hints) {
    const joined = `${lines.at(-1)} · ${hint}`;
    if (lines.length > 0 && visibleWidth(joined) <= width) lines[lines.length - 1] = joined;
    else lines.push(hint);
  }
  return lines.length <= MOST_HINT_LINES ? lines : hintLines(hints.toSpliced(-2, 1), width);
}
