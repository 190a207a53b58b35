import { getSelectListTheme, type Theme } from "@mariozechner/pi-coding-agent";
import { Editor, type TUI } from "@mariozechner/pi-tui";
import { pressed } from "./keys.ts";
import { Submission } from "./submission.ts";

/** Narrower than this, the editor cannot wrap a wide character. */
const NARROWEST = 4;

/** pi's editor, keeping its draft until a send has succeeded. */
export class DraftEditor {
  readonly editor: Editor;
  private readonly submission: Submission;

  constructor(
    tui: TUI,
    theme: Theme,
    private readonly actions: { submit(text: string): Promise<void> | void; back(): void },
  ) {
    const borderColor = (text: string): string => theme.fg("borderMuted", text);
    this.submission = new Submission(tui, theme);
    this.editor = new Editor(tui, { borderColor, selectList: getSelectListTheme() }, { autocompleteMaxVisible: 4 });
    this.editor.onSubmit = (text) => {
      // The editor has already emptied itself.
      this.editor.setText(text);
      this.submission.run(() => actions.submit(text));
    };
  }

  get text(): string {
    return this.editor.getExpandedText();
  }

  handleInput(data: string): void {
    if (pressed(data, "tui.select.cancel") && !this.editor.isShowingAutocomplete()) this.actions.back();
    else if (!this.submission.isPending) this.editor.handleInput(data);
  }

  draw(width: number, focused: boolean): string[] {
    this.editor.focused = focused;
    return [...this.editor.render(Math.max(NARROWEST, width)), ...this.submission.draw(width)];
  }
}
