// Sessions that the intercom has started. A client opens the pane. The broker decides whether one is needed, and remembers
// who started what.

import * as v from "valibot";
import { Finite, Id, Label, Path } from "./schemas/fields.ts";
import type { Session } from "./schemas/session.ts";

export const Pane = v.object({
  program: v.picklist(["tmux", "herdr"]),
  id: Label,
  /** For tmux: its server's socket, and the process in the pane. */
  socket: v.optional(Path),
  pid: v.optional(Finite),
});
export type Pane = v.InferOutput<typeof Pane>;

export const Launch = v.object({
  /** Chosen by the client that starts it, which makes its requests safe to repeat. */
  token: Id,
  /** The id of the lead that started it. Undefined if only the person has. */
  by: v.optional(Id),
  /** That of the session at the top of the chain of starters. */
  project: Path,
  pane: v.optional(Pane),
  /** Of the pi that has joined. */
  pid: v.optional(v.number()),
  /** Until one has: since when it is awaited, and what its pane shows if that waits for the person. */
  pending: v.optional(v.object({ since: v.number(), dialog: v.optional(Label) })),
});
export type Launch = v.InferOutput<typeof Launch>;

/** What it takes to have a session running. A `new` one has a name and a directory, and is stood in for until it joins. */
export interface StartPlan {
  step: "none" | "resume" | "new";
  session: Session;
}

export interface Closed {
  session: Session;
  pane?: Pane | undefined;
  wasRunning: boolean;
  /** False for one that was only starting. */
  hasJoined: boolean;
  /** How many of the tasks that it held or had given are cancelled. */
  cancelled: number;
  /** How many of those it had given. An older broker does not say. */
  given?: number;
}

/** A session of a team, which is to be opened again. */
export interface Resumable {
  session: Session;
  /** It was at work on a task, and nothing but a word to go on would wake it. */
  isCutOff: boolean;
  /** It has given tasks that are open. */
  isLead: boolean;
}
