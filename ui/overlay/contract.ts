import type { AutocompleteProvider } from "@mariozechner/pi-tui";
import type { OpenAsk } from "../../protocol/messages.ts";
import type { AskSummary, HistoryEntry } from "../../protocol/requests.ts";
import type { Session } from "../../protocol/schemas.ts";

export type Mode = "message" | "note" | "question";

export interface Mention {
  name: string;
  /** The file is not under the session's directory. */
  outside: boolean;
}

export interface OverlayState {
  self: Session;
  peers: Session[];
  /** Who waits on whom, among all sessions. */
  waits: AskSummary[];
  /** The open asks to this session. */
  asks: OpenAsk[];
  /** Why the broker cannot be reached. */
  failure: string | undefined;
}

/** All that the overlay knows of the world, and all that it can do to it. */
export interface OverlayBackend {
  state(): OverlayState;
  conversation(peerId: string): Promise<HistoryEntry[]>;
  mentions(text: string): Mention[];
  completion: AutocompleteProvider;
  /** These two reject with an error that is fit to show. */
  send(peer: Session, text: string, mode: Mode): Promise<void>;
  answer(ask: OpenAsk, text: string): Promise<void>;
  close(): void;
}

/** One page of the overlay. */
export interface Screen {
  title(): string;
  /** At most `height` lines. `focused` says whether to show the cursor. */
  draw(width: number, height: number, focused: boolean): string[];
  hints(): string[];
  handleInput(data: string): void;
  refresh?(): void;
  hasDraft?(): boolean;
}
