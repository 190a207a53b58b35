import { getSelectListTheme, type Theme } from "@mariozechner/pi-coding-agent";
import { matchesKey, SelectList, type TUI } from "@mariozechner/pi-tui";
import {
  answerable,
  formatResponses,
  type Interview,
  type InterviewResponse,
  labelsOf,
  type Question,
} from "../../protocol/interview.ts";
import { oneLine } from "../../util/text.ts";
import { wrap } from "../drawing.ts";
import type { Screen } from "./contract.ts";
import { DraftEditor } from "./draft-editor.ts";
import { hint, pressed } from "./keys.ts";
import { Submission } from "./submission.ts";

/** An interview, one question a page, and then a page to check the answers and send them. */
export class InterviewForm implements Screen {
  private readonly answers = new Map<string, InterviewResponse["value"]>();
  private readonly draft: DraftEditor;
  private readonly submission: Submission;
  private page = 0;
  private cursor = 0;

  constructor(
    tui: TUI,
    private readonly theme: Theme,
    private readonly interview: Interview,
    private readonly asker: string,
    private readonly actions: { send(text: string): Promise<void>; back(): void },
  ) {
    this.submission = new Submission(tui, theme);
    this.draft = new DraftEditor(tui, theme, { submit: (text) => this.record(text), back: () => this.turn(-1) });
  }

  private get question(): Question | undefined {
    return this.interview.questions[this.page];
  }

  title(): string {
    const { title, questions } = this.interview;
    const step = this.question ? `${this.page + 1} of ${questions.length}` : "review";
    return `${oneLine(title ?? "", 60) || "Interview"} · ${this.asker} · ${step}`;
  }

  hints(): string[] {
    const { question } = this;
    const back = hint("tui.select.cancel", "back");
    if (!question) return [hint("tui.select.confirm", "send"), back];
    const choosing = { single: ["↑↓ select"], multi: ["↑↓ select", "space toggle"], text: [], image: [], info: [] };
    return [...choosing[question.type], hint("tui.select.confirm", "next"), "tab skip", back];
  }

  handleInput(data: string): void {
    const { question } = this;
    if (question && pressed(data, "tui.input.tab")) this.record("");
    else if (question && isTyped(question)) this.draft.handleInput(data);
    else if (pressed(data, "tui.select.cancel")) this.turn(-1);
    else if (question) this.choose(question, data);
    else if (pressed(data, "tui.select.confirm")) {
      this.submission.run(() => this.actions.send(formatResponses(this.responses())));
    }
  }

  draw(width: number, height: number, focused: boolean): string[] {
    const { theme, question } = this;
    if (!question) return [...this.review(width).slice(0, height - 3), ...this.submission.draw(width)];

    const muted = (text: string | undefined): string[] =>
      (text ? wrap(text, width) : []).map((line) => theme.fg("muted", line));
    const prompt = [
      ...muted(this.page === 0 ? this.interview.description : undefined).slice(0, 3),
      ...wrap(question.question, width).map((line) => theme.bold(line)),
      ...muted(question.context),
    ].slice(0, Math.max(1, height >> 1));
    if (question.type === "info") return prompt;
    if (isTyped(question)) return [...prompt, ...this.draft.draw(width, focused)];
    return [...prompt, "", ...this.options(question, Math.max(1, height - prompt.length - 2)).render(width)];
  }

  private options(question: Question, visible: number): SelectList {
    const ticked = this.ticked(question);
    const box = (label: string): string => (question.type !== "multi" ? "" : ticked.includes(label) ? "[x] " : "[ ] ");
    const items = labelsOf(question).map((label, index) => ({
      value: String(index),
      label: box(label) + oneLine(label),
    }));
    const list = new SelectList(items, visible, getSelectListTheme());
    list.setSelectedIndex(this.cursor);
    return list;
  }

  private ticked({ id }: Question): string[] {
    return [this.answers.get(id) ?? []].flat();
  }

  private choose(question: Question, data: string): void {
    const labels = labelsOf(question);
    const label = labels[this.cursor] ?? "";
    const ticked = this.ticked(question);
    if (pressed(data, "tui.select.confirm")) this.record(question.type === "multi" ? ticked : label);
    else if (question.type === "multi" && matchesKey(data, "space")) {
      this.answers.set(
        question.id,
        labels.filter((other) => ticked.includes(other) !== (other === label)),
      );
    } else {
      const list = this.options(question, 1);
      list.handleInput(data);
      this.cursor = Number(list.getSelectedItem()?.value ?? 0);
    }
  }

  /** An empty string leaves the question unanswered. */
  private record(value: InterviewResponse["value"]): void {
    const id = this.question?.id ?? "";
    if (value === "") this.answers.delete(id);
    else this.answers.set(id, value);
    this.turn(1);
  }

  private turn(pages: number): void {
    if (this.page + pages < 0) {
      this.actions.back();
      return;
    }
    this.page += pages;
    const { question } = this;
    const [earlier = ""] = question ? this.ticked(question) : [];
    this.cursor = Math.max(0, question ? labelsOf(question).indexOf(earlier) : 0);
    this.draft.editor.setText(question && isTyped(question) ? earlier : "");
  }

  private responses(): InterviewResponse[] {
    return this.interview.questions.flatMap(({ id }) => {
      const value = this.answers.get(id);
      return value === undefined ? [] : [{ id, value }];
    });
  }

  private review(width: number): string[] {
    return answerable(this.interview).map((question) => {
      const answer = this.answers.has(question.id)
        ? oneLine(this.ticked(question).join(", "), width) || "none"
        : undefined;
      const shown = answer ? this.theme.fg("accent", answer) : this.theme.fg("dim", "unanswered");
      return `${oneLine(question.question, Math.max(2, width >> 1))}  ${shown}`;
    });
  }
}

function isTyped({ type }: Question): boolean {
  return type === "text" || type === "image";
}
