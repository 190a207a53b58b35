import { matchesKey } from "@mariozechner/pi-tui";
import { EVERYONE, type Group } from "../../protocol/addresses.ts";
import type { OpenAsk } from "../../protocol/messages.ts";
import { labelOf } from "../../protocol/names.ts";
import type { Session } from "../../protocol/schemas/session.ts";
import { count, oneLine } from "../../util/text.ts";
import { wrap } from "../drawing.ts";
import type { Mention, Mode, Screen, Stage, Traffic } from "./contract.ts";
import { Document } from "./document.ts";
import { DraftEditor } from "./draft-editor.ts";
import { hint, pressed } from "./keys.ts";
import { MessageList } from "./message-list.ts";
import { sizeOf } from "./rows.ts";
import { statusInWords, taskInWords } from "./status.ts";

const MOST_WORDS_LINES = 4;

const MODES: Record<Mode, { label: string; meaning: string; next: Mode }> = {
  message: { label: "Message", meaning: "starts a turn there", next: "note" },
  note: { label: "Quiet note", meaning: "read with its next turn", next: "question" },
  question: { label: "Question", meaning: "the answer appears in this transcript", next: "message" },
};

/** An editor, with the files that its text mentions, below whatever it is about. */
abstract class Composer implements Screen {
  protected readonly draft: DraftEditor;
  private mentions: Mention[] = [];

  constructor(
    protected readonly stage: Stage,
    onSent: () => void,
  ) {
    const { tui, theme, backend } = stage;
    this.draft = new DraftEditor(tui, theme, {
      submit: (text) => (text ? this.send(text).then(onSent) : undefined),
      back: () => stage.back(),
    });
    this.draft.editor.setAutocompleteProvider(backend.completion);
    this.draft.editor.onChange = () => {
      this.mentions = backend.mentions(this.draft.text);
    };
  }

  abstract title(): string;
  abstract hints(): string[];
  abstract handleInput(data: string): void;
  protected abstract send(text: string): Promise<void>;
  /** The lines above the editor that say what Enter will do. */
  protected abstract label(): string[];
  protected abstract drawContext(width: number, height: number): string[];

  hasDraft(): boolean {
    return this.draft.text !== "";
  }

  draw(width: number, height: number, focused: boolean): string[] {
    const { theme } = this.stage;
    const files = this.mentions
      .toSorted((a, b) => Number(b.outside) - Number(a.outside))
      .slice(0, 3)
      .map(({ name, outside }) =>
        theme.fg(outside ? "warning" : "muted", `+ ${oneLine(name)}${outside ? " (outside this project)" : ""}`),
      );
    const below = ["", ...this.label(), ...this.draft.draw(width, focused), ...files];
    return [...this.drawContext(width, Math.max(1, height - below.length)), ...below];
  }

  protected writingHints(...more: string[]): string[] {
    return [
      hint("tui.input.submit", "send"),
      ...more,
      hint("tui.input.newLine", "new line"),
      "@ attach",
      hint("tui.select.cancel", "back"),
    ];
  }
}

/** Writes to a session, below its conversations with everyone. Or writes to a group. */
export class SessionScreen extends Composer {
  private readonly traffic: Traffic;
  private readonly messages: MessageList;
  private readonly peer: Session | undefined;
  private mode: Mode = "message";

  constructor(
    stage: Stage,
    private readonly to: Session | Group,
    onSent: () => void,
  ) {
    super(stage, onSent);
    this.peer = typeof to === "string" ? undefined : to;
    this.traffic = stage.backend.traffic(this.peer?.id);
    this.messages = new MessageList(stage, this.traffic);
  }

  title(): string {
    const state = this.stage.backend.state();
    const { to } = this;
    if (typeof to === "string")
      return `To ${to === EVERYONE ? "everyone" : to} · ${count(sizeOf(to, state), "session")}`;
    const entry = state.peers.find(({ session }) => session.id === to.id);
    const isAway = !entry || entry.leftAt !== undefined;
    return `To ${labelOf(entry?.session ?? to)} · ${isAway ? "has left; mail waits for it" : statusInWords(entry, state.waits).text}`;
  }

  hints(): string[] {
    return this.messages.isBrowsing ? this.messages.hints() : this.writingHints("↑ messages", "shift+tab mode");
  }

  handleInput(data: string): void {
    // With a draft, Up belongs to the editor.
    const isForEditor = !this.messages.isBrowsing && this.hasDraft() && !pressed(data, "tui.select.pageUp");
    if (!isForEditor && this.messages.handleInput(data)) return;
    this.messages.unselect();
    if (!matchesKey(data, "shift+tab")) this.draft.handleInput(data);
    else this.mode = !this.peer && this.mode === "note" ? "message" : MODES[this.mode].next;
  }

  dispose(): void {
    this.traffic.close();
  }

  protected send(text: string): Promise<void> {
    return this.stage.backend.send(typeof this.to === "string" ? this.to : this.to.id, text, this.mode);
  }

  protected label(): string[] {
    const { theme, backend } = this.stage;
    const { label, meaning } = MODES[this.mode];
    const isAsking = backend.state().asks.some(({ from, state }) => from.id === this.peer?.id && state === "waiting");
    const caution = isAsking ? [theme.fg("warning", "To answer its ask, pick its ? row instead.")] : [];
    return [...caution, `${theme.fg("accent", label)} ${theme.fg("dim", `· ${meaning}`)}`];
  }

  protected drawContext(width: number, height: number): string[] {
    const work = this.drawWork(width).slice(0, Math.floor(height / 2));
    return [...this.messages.draw(width, height - work.length, "No messages yet."), ...work];
  }

  /** The peer's open tasks, and the start of its last words. */
  private drawWork(width: number): string[] {
    const { theme, backend } = this.stage;
    const { tasks = [], lastWords } = backend.state().peers.find(({ session }) => session.id === this.peer?.id) ?? {};
    const words = lastWords ? wrap(`Last words: ${oneLine(lastWords)}`, width).slice(0, MOST_WORDS_LINES) : [];
    const lines = [
      ...tasks.map((task) => theme.fg("accent", `Open ${taskInWords(task)}`)),
      ...words.map((line) => theme.fg("muted", line)),
    ];
    return lines.length > 0 ? ["", ...lines] : [];
  }
}

export class AnswerScreen extends Composer {
  private question: Document;

  constructor(
    stage: Stage,
    private readonly ask: OpenAsk,
    onSent: () => void,
  ) {
    super(stage, onSent);
    this.question = new Document(stage.theme, ask.message.content);
    // Of a question that is put to another session or to `@user`, only the start is at hand.
    if (!ask.message.human) return;
    stage.backend.whole(ask.from.id, ask.message.id).then(
      ({ content }) => {
        this.question = new Document(stage.theme, content);
        stage.tui.requestRender();
      },
      () => undefined,
    );
  }

  title(): string {
    const isOpen = this.stage.backend.state().asks.some(({ key }) => key === this.ask.key);
    return `Answer ${labelOf(this.ask.from)}${isOpen ? "" : " · no longer open"}`;
  }

  hints(): string[] {
    return this.writingHints();
  }

  handleInput(data: string): void {
    if (!this.question.handleInput(data)) this.draft.handleInput(data);
  }

  protected send(text: string): Promise<void> {
    return this.stage.backend.answer(this.ask, text);
  }

  protected label(): string[] {
    return [this.stage.theme.fg("accent", "Answer")];
  }

  protected drawContext(width: number, height: number): string[] {
    return this.question.draw(width, height);
  }
}
