import type { Theme } from "@mariozechner/pi-coding-agent";
import { type Component, type Focusable, type TUI, visibleWidth } from "@mariozechner/pi-tui";
import { type Interview, parseInterview } from "../../protocol/interview.ts";
import type { OpenAsk } from "../../protocol/messages.ts";
import { displayName } from "../../protocol/names.ts";
import { fit, pad } from "../drawing.ts";
import { Composer } from "./composer.ts";
import type { OverlayBackend, Screen } from "./contract.ts";
import { InterviewForm } from "./interview-form.ts";
import { type Choice, SessionList } from "./session-list.ts";

/** The two borders and the line of hints. */
const FRAME_LINES = 3;
const TALLEST = 30;

/** The frame around the current screen, and the way from one screen to another. */
export class Overlay implements Component, Focusable {
  focused = false;
  private readonly list: SessionList;
  /** Screens that were left with Escape, so that their drafts are still there on return. */
  private readonly visited = new Map<string, Screen>();
  private screen: Screen;
  private closed = false;

  constructor(
    private readonly tui: TUI,
    private readonly theme: Theme,
    private readonly backend: OverlayBackend,
  ) {
    this.list = new SessionList(theme, backend.state, (choice) => (choice ? this.open(choice) : this.close()));
    this.screen = this.list;
  }

  /** Call when the state has changed. */
  refresh(): void {
    this.screen.refresh?.();
    this.tui.requestRender();
  }

  handleInput(data: string): void {
    this.screen.handleInput(data);
    this.tui.requestRender();
  }

  invalidate(): void {
    // Nothing is cached.
  }

  render(width: number): string[] {
    const { theme, screen } = this;
    const inner = Math.max(1, width - 4);
    const height = Math.max(1, Math.min(TALLEST, this.tui.terminal.rows - 2) - FRAME_LINES);
    const border = (text: string): string => theme.fg("borderAccent", text);

    const title = fit(` ${screen.title()} `, inner);
    const body = [
      ...screen.draw(inner, height, this.focused).slice(-height),
      theme.fg("dim", screen.hints().join(" · ")),
    ];
    return [
      border("╭─") + theme.bold(title) + border(`${"─".repeat(Math.max(0, inner - visibleWidth(title)))}─╮`),
      ...body.map((line) => `${border("│")} ${pad(line, inner)} ${border("│")}`),
      border(`╰${"─".repeat(inner + 2)}╯`),
    ].map((line) => fit(line, width));
  }

  private open(choice: Choice): void {
    const key = choice.ask?.key ?? choice.peer.id;
    const leave = (sent: boolean): void => {
      if (sent) this.visited.delete(key);
      if (this.screen !== screen) return;
      this.screen = this.list;
      const hasMoreToAnswer = choice.ask && this.backend.state().asks.length > 0;
      const hasDrafts = [...this.visited.values()].some((other) => other.hasDraft?.());
      if (sent && !hasMoreToAnswer && !hasDrafts) this.close();
    };
    const screen = this.visited.get(key) ?? this.screenFor(choice, leave);
    this.visited.set(key, screen);
    this.screen = screen;
    this.refresh();
  }

  private screenFor(choice: Choice, leave: (sent: boolean) => void): Screen {
    const { tui, theme, backend } = this;
    const { ask } = choice;
    const interview = ask && interviewIn(ask);
    if (!ask || !interview) return new Composer(tui, theme, backend, choice, leave);
    return new InterviewForm(tui, theme, interview, displayName(ask.from), {
      send: (text) => backend.answer(ask, text).then(() => leave(true)),
      back: () => leave(false),
    });
  }

  private close(): void {
    if (!this.closed) this.backend.close();
    this.closed = true;
  }
}

/** An ask whose interview is malformed is answered in words, like any other. */
function interviewIn({ message }: OpenAsk): Interview | undefined {
  try {
    return parseInterview(message.interview);
  } catch {
    return undefined;
  }
}
