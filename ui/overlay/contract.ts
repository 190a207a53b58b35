import type { Theme } from "@mariozechner/pi-coding-agent";
import type { AutocompleteProvider, TUI } from "@mariozechner/pi-tui";
import type { OpenAsk } from "../../protocol/messages.ts";
import type { Need } from "../../protocol/person.ts";
import type { AskSummary, HistoryEntry, RosterEntry } from "../../protocol/requests.ts";
import type { Message } from "../../protocol/schemas/message.ts";
import type { Session } from "../../protocol/schemas/session.ts";
import type { PastTask } from "../../protocol/team.ts";

export type Mode = "message" | "note" | "question";

export interface Mention {
  name: string;
  /** The file is not under the session's directory. */
  outside: boolean;
}

export interface OverlayState {
  self: Session;
  scope: string | undefined;
  /** The other sessions: the connected ones, and those that are away with recent or unread mail. */
  peers: RosterEntry[];
  /** The asks that are being waited on, among all sessions. */
  waits: AskSummary[];
  asks: OpenAsk[];
  /** For the person, from this project. */
  notes: Need[];
  /** The last tasks to end in this project, newest first. */
  ended: PastTask[];
  /** Why the broker cannot be reached. */
  failure: string | undefined;
}

/** A live view of messages, oldest first. */
export interface Traffic {
  readonly entries: HistoryEntry[];
  readonly isLoading: boolean;
  readonly failure: string | undefined;
  /** Keeps only the messages that hold `query`. */
  search(query: string): void;
  loadOlder(): void;
  close(): void;
}

/** All that the overlay knows of the world, and all that it can do to it. What rejects does so with an error fit to show. */
export interface OverlayBackend {
  state(): OverlayState;
  /** One session's messages, to and from anyone. Without a session, all in the scope. */
  traffic(sessionId?: string): Traffic;
  /** The message with its text and attachments uncut. */
  whole(senderId: string | undefined, messageId: string): Promise<Message>;
  mentions(text: string): Mention[];
  completion: AutocompleteProvider;
  /** `to` is a session's id, `@project` or `"*"`. */
  send(to: string, text: string, mode: Mode): Promise<void>;
  answer(ask: OpenAsk, text: string): Promise<void>;
  /** `to` as for `send`. Resolves with a line for each session that says how it went. */
  stop(to: string): Promise<string>;
  /** The same, for letting stopped or paused sessions go on, and for closing sessions. */
  goOn(to: string): Promise<string>;
  closeSession(to: string): Promise<string>;
  /** The person has seen this note. */
  dismiss(noteId: string): void;
  /** Each resolves with a line that says how it went. `cancel` takes a message of this session's, and `cancelTask` anyone's task. */
  cancelTask(taskId: string): Promise<string>;
  cancel(messageId: string): Promise<string>;
  /** Closes the overlay, and begins a handover to this session. */
  handOver(sessionId: string): void;
  close(): void;
}

/** What every screen is made with. */
export interface Stage {
  tui: TUI;
  theme: Theme;
  backend: OverlayBackend;
  /** Shows another screen, from which `back` returns. */
  open(screen: Screen): void;
  writeTo(peer: Session): void;
  back(): void;
}

export interface Screen {
  title(): string;
  /** At most `height` lines. `focused` says whether to show the cursor. */
  draw(width: number, height: number, focused: boolean): string[];
  hints(): string[];
  handleInput(data: string): void;
  hasDraft?(): boolean;
  /** Called when the screen will not be shown again. */
  dispose?(): void;
}
