import type { Theme } from "@mariozechner/pi-coding-agent";
import { matchesKey, type TUI } from "@mariozechner/pi-tui";
import type { OpenAsk } from "../../protocol/messages.ts";
import { displayName, nameAndId } from "../../protocol/names.ts";
import type { HistoryEntry } from "../../protocol/requests.ts";
import type { Session } from "../../protocol/schemas.ts";
import { formatDuration, oneLine } from "../../protocol/text.ts";
import { wrap } from "../drawing.ts";
import type { Mention, Mode, OverlayBackend, Screen } from "./contract.ts";
import { DraftEditor } from "./draft-editor.ts";
import { hint, pressed } from "./keys.ts";

const MODES: Record<Mode, { label: string; meaning: string; next: Mode }> = {
  message: { label: "Message", meaning: "starts a turn there", next: "note" },
  note: { label: "Quiet note", meaning: "read with its next turn", next: "question" },
  question: { label: "Question", meaning: "the answer appears in this transcript", next: "message" },
};
const LONGEST_ENTRY = 2000;
const LONGEST_ASK = 20_000;

/** Writes to a peer below the recent conversation, or answers one of its asks below that ask. */
export class Composer implements Screen {
  private readonly draft: DraftEditor;
  private mode: Mode = "message";
  private conversation: HistoryEntry[] = [];
  private nextLoadAt = 0;
  private mentions: Mention[] = [];
  /** How many lines the text above the editor is scrolled up from its end. */
  private scroll = 0;

  constructor(
    private readonly tui: TUI,
    private readonly theme: Theme,
    private readonly backend: OverlayBackend,
    private readonly subject: { peer: Session; ask?: OpenAsk | undefined },
    leave: (sent: boolean) => void,
  ) {
    const { peer, ask } = subject;
    const send = async (text: string): Promise<void> => {
      await (ask ? backend.answer(ask, text) : backend.send(peer, text, this.mode));
      leave(true);
    };
    this.draft = new DraftEditor(tui, theme, {
      submit: (text) => (text ? send(text) : undefined),
      back: () => leave(false),
    });
    this.draft.editor.setAutocompleteProvider(backend.completion);
    this.draft.editor.onChange = () => {
      this.mentions = backend.mentions(this.draft.text);
    };
  }

  hasDraft(): boolean {
    return this.draft.text !== "";
  }

  title(): string {
    const { peer, ask } = this.subject;
    const { peers, asks } = this.backend.state();
    if (ask) return `Answer ${nameAndId(peer)}${asks.some(({ key }) => key === ask.key) ? "" : " · no longer open"}`;
    const live = peers.find(({ id }) => id === peer.id);
    return `To ${nameAndId(live ?? peer)} · ${live ? oneLine(live.status ?? "connected") : "has left; mail waits for it"}`;
  }

  hints(): string[] {
    const mode = this.subject.ask ? [] : ["shift+tab mode"];
    return [
      hint("tui.input.submit", "send"),
      hint("tui.input.newLine", "new line"),
      ...mode,
      "@ attach",
      hint("tui.select.cancel", "back"),
    ];
  }

  refresh(): void {
    const startedAt = Date.now();
    if (this.subject.ask || startedAt < this.nextLoadAt) return;
    this.nextLoadAt = Number.POSITIVE_INFINITY;
    void this.backend.conversation(this.subject.peer.id).then((entries) => {
      // A search through a long history is slow, and holds up this session's sends while it lasts.
      this.nextLoadAt = Date.now() + 10 * (Date.now() - startedAt);
      this.conversation = entries;
      this.tui.requestRender();
    });
  }

  handleInput(data: string): void {
    if (matchesKey(data, "shift+tab")) this.mode = MODES[this.mode].next;
    else if (pressed(data, "tui.select.pageUp")) this.scroll += 5;
    else if (pressed(data, "tui.select.pageDown")) this.scroll = Math.max(0, this.scroll - 5);
    else this.draft.handleInput(data);
  }

  draw(width: number, height: number, focused: boolean): string[] {
    const { theme } = this;
    const { label, meaning } = MODES[this.mode];
    const below = [
      this.subject.ask
        ? theme.fg("accent", "Answer")
        : `${theme.fg("accent", label)} ${theme.fg("dim", `· ${meaning}`)}`,
      ...this.draft.draw(width, focused),
      ...this.mentions
        .toSorted((a, b) => Number(b.outside) - Number(a.outside))
        .slice(0, 3)
        .map(({ name, outside }) =>
          theme.fg(outside ? "warning" : "muted", `+ ${oneLine(name)}${outside ? " (outside this project)" : ""}`),
        ),
    ];
    const above = this.context(width);
    const room = Math.max(0, height - below.length - 1);
    this.scroll = Math.min(this.scroll, Math.max(0, above.length - room));
    const end = above.length - this.scroll;
    const start = Math.max(0, end - room);
    const more = start > 0 || this.scroll > 0 ? theme.fg("dim", "… page up and page down scroll") : "";
    return [...above.slice(start, end), more, ...below];
  }

  private context(width: number): string[] {
    const { theme } = this;
    const { ask } = this.subject;
    if (ask) {
      const { text, attachments = [] } = ask.message.content;
      const files = attachments.map(({ name }) => theme.fg("muted", `+ ${oneLine(name, 200)}`));
      return [...wrap(text.slice(0, LONGEST_ASK), width), ...files];
    }
    if (this.conversation.length === 0) return [theme.fg("dim", "No messages yet.")];
    const selfId = this.backend.state().self.id;
    return this.conversation.flatMap(({ at, from, state, message: { content } }) => {
      const isOwn = from.id === selfId;
      const facts = `${formatDuration(Date.now() - at)} ago${isOwn ? ` · ${state}` : ""}`;
      const files = (content.attachments ?? []).map(({ name }) => `\n+ ${oneLine(name)}`).join("");
      return [
        `${theme.fg(isOwn ? "muted" : "accent", isOwn ? "you" : displayName(from))} ${theme.fg("dim", facts)}`,
        ...wrap(content.text.slice(0, LONGEST_ENTRY) + files, width - 2).map((line) => `  ${line}`),
      ];
    });
  }
}
