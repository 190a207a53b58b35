import type { BrokerFrames, ClientFrames } from "../../protocol/frames.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { type Envelope, mailKey, type OpenAsk, taskKeyOf } from "../../protocol/messages.ts";
import type { Need } from "../../protocol/person.ts";
import type { OpenTask } from "../../protocol/requests.ts";
import type { AskState } from "../../protocol/schemas/message.ts";
import { Latest } from "../../util/latest.ts";

type Progress = "received" | "begun" | "read";

/** The receiving side: drops repeats, acknowledges, and knows which asks can still be answered. */
export class Receiver {
  readonly openAsks = new Map<string, OpenAsk>();
  readonly personAsks = new Map<string, OpenAsk>();
  /** The open tasks that this session has given or been given, oldest first. */
  tasks: OpenTask[] = [];
  /** Otherwise `tasks` is only what an earlier connection said, if anything. */
  knowsTasks = false;
  /** What waits for the person in this session's project. Only an agent is told. */
  needs: Need[] = [];
  /** The latest senders that are known to have left. */
  readonly departed = new Latest<string, true>(LIMITS.awaySessions);
  /** Handed on, and not yet read. */
  private readonly held = new Map<string, { progress: Progress; journal: string | undefined }>();
  /** The journal that mail is coming from. Undefined for a broker that does not say. */
  journal: string | undefined;
  /** Only mail whose acknowledgement was lost is offered again, and a mailbox holds no more than this remembers. */
  private readonly recentlyRead = new Latest<string, true>(LIMITS.unreadMessages);
  private readonly owed = new Map<string, Progress>();

  constructor(private readonly onOwed: () => void) {}

  /** What the next broker can vouch for, if it has the same journal. */
  get holding(): ClientFrames["register"]["holding"] {
    const { journal } = this;
    const keys = [...this.held].flatMap(([key, mail]) => (mail.journal === journal ? key : []));
    return journal === undefined ? undefined : { journal, keys };
  }

  /** The mail, if it is new to this client. */
  receive({ from, message, ask, read, senderLeft }: BrokerFrames["message"]): Envelope | undefined {
    const key = mailKey(from.id, message.id);
    this.notePresence(from.id, !senderLeft);
    if (ask) (message.human ? this.personAsks : this.openAsks).set(key, { key, from, message, state: ask });
    if (read) return undefined;
    if (this.recentlyRead.has(key)) {
      this.owe(key, "read");
      return undefined;
    }
    const progress = this.held.get(key)?.progress;
    this.owe(key, progress ?? "received");
    this.held.set(key, { progress: progress ?? "received", journal: this.journal });
    return progress ? undefined : { key, from, message };
  }

  notePresence(sessionId: string, isThere: boolean): void {
    if (isThere) this.departed.delete(sessionId);
    else this.departed.set(sessionId, true);
  }

  markBegun(key: string): void {
    const mail = this.held.get(key);
    if (mail?.progress !== "received") return;
    mail.progress = "begun";
    this.owe(key, "begun");
  }

  markRead(key: string): void {
    if (!this.held.delete(key)) return;
    this.recentlyRead.set(key, true);
    this.owe(key, "read");
  }

  /** Forgets unread mail, so that it counts as new if it is offered again. False if it was not held. */
  release(key: string): boolean {
    return this.held.delete(key);
  }

  changeAsk(key: string, state: AskState | undefined): void {
    const asks = this.personAsks.has(key) ? this.personAsks : this.openAsks;
    const ask = asks.get(key);
    if (ask && state) asks.set(key, { ...ask, state });
    else asks.delete(key);
  }

  changeTasks({ changed, gone }: BrokerFrames["tasks_changed"]): void {
    const tasks = new Map(this.tasks.map((task) => [taskKeyOf(task), task]));
    for (const key of gone) tasks.delete(key);
    for (const task of changed) tasks.set(taskKeyOf(task), task);
    this.tasks = [...tasks.values()];
  }

  /** Catches up after a reconnect. The broker answers the acknowledgement of withdrawn mail by saying so. */
  resync(stillOpen: string[], journal: string | undefined): void {
    this.journal = journal;
    const open = new Set(stillOpen);
    for (const key of [...this.openAsks.keys(), ...this.personAsks.keys()]) {
      if (!open.has(key)) this.changeAsk(key, undefined);
    }
    for (const [key, { progress }] of this.held) this.owe(key, progress);
  }

  takeAck(): ClientFrames["ack"] | undefined {
    if (this.owed.size === 0) return undefined;
    const keys: Record<Progress, string[]> = { received: [], begun: [], read: [] };
    for (const [key, state] of this.owed) keys[state].push(key);
    this.owed.clear();
    // An older broker knows nothing of `begun`, so that mail is listed as received too.
    return { type: "ack", ...keys, received: [...keys.received, ...keys.begun] };
  }

  private owe(key: string, state: Progress): void {
    this.owed.set(key, state);
    this.onOwed();
  }
}
