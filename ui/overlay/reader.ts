import { messageOf } from "../../protocol/errors.ts";
import { labelOf } from "../../protocol/names.ts";
import type { AskSummary } from "../../protocol/requests.ts";
import type { SessionRef } from "../../protocol/schemas/session.ts";
import { ageOf } from "../../util/text.ts";
import type { Screen, Stage } from "./contract.ts";
import { Document } from "./document.ts";
import { hint, pressed } from "./keys.ts";

interface Subject {
  id: string;
  from: SessionRef;
  to: SessionRef;
  /** It stands for `from`'s words, but may be the broker's notice that holds them. */
  isResult?: boolean;
}

/** Shows one message in full. What is known of it is shown at once, until the rest has come. */
export class Reader implements Screen {
  protected document: Document;

  constructor(
    protected readonly stage: Stage,
    private readonly subject: Subject,
    start: string,
  ) {
    const { backend, theme, tui } = stage;
    this.document = new Document(theme, { text: start });
    void backend
      .whole(subject.isResult ? undefined : subject.from.id, subject.id)
      .catch((error: unknown) => ({
        content: { text: `${start}\n\n(This may be only its start. ${messageOf(error)})` },
      }))
      .then(({ content }) => {
        this.document = new Document(theme, content);
        tui.requestRender();
      });
  }

  title(): string {
    return `${labelOf(this.subject.from)} → ${labelOf(this.subject.to)}`;
  }

  hints(): string[] {
    return ["↑↓ scroll", "home, end", hint("tui.select.cancel", "back")];
  }

  handleInput(data: string): void {
    if (pressed(data, "tui.select.cancel", "tui.select.confirm")) this.stage.back();
    else this.document.handleInput(data, true);
  }

  draw(width: number, height: number): string[] {
    return this.document.draw(width, height);
  }
}

/** The question that one session waits on another for, and a way to write to either. */
export class WaitReader extends Reader {
  private readonly sides: SessionRef[];
  private chosen = 0;

  constructor(
    stage: Stage,
    private readonly wait: AskSummary,
  ) {
    super(stage, wait, wait.preview);
    this.sides = [wait.from, wait.to].filter(({ id }) => id !== stage.backend.state().self.id);
  }

  override title(): string {
    const { id, from, to, at } = this.wait;
    const isOpen = this.stage.backend.state().waits.some((wait) => wait.id === id);
    return `${labelOf(from)} waits on ${labelOf(to)} · ${isOpen ? ageOf(at) : "no longer"}`;
  }

  override hints(): string[] {
    return ["↑↓ select", hint("tui.select.confirm", "write"), hint("tui.select.cancel", "back")];
  }

  override handleInput(data: string): void {
    const side = this.sides[this.chosen];
    if (pressed(data, "tui.select.up", "tui.select.down")) this.chosen = (this.chosen + 1) % this.sides.length;
    else if (side && pressed(data, "tui.select.confirm")) {
      const known = this.stage.backend.state().peers.find(({ session }) => session.id === side.id)?.session;
      this.stage.writeTo(known ?? { model: "", pid: 0, startedAt: 0, lastActivity: 0, ...side });
    } else super.handleInput(data);
  }

  override draw(width: number, height: number): string[] {
    const { theme } = this.stage;
    const choices = this.sides.map((side, index) => {
      const text = `Write to ${labelOf(side)}, which ${side === this.wait.from ? "asks" : "is asked"}`;
      return index === this.chosen ? theme.fg("accent", `→ ${text}`) : `  ${text}`;
    });
    return [...this.document.draw(width, Math.max(1, height - choices.length - 1)), "", ...choices];
  }
}
