import type { ContextEvent, ExtensionAPI, ExtensionContext } from "@mariozechner/pi-coding-agent";
import type { Client } from "../../client/client.ts";
import type { Settings } from "../../client/config.ts";
import { fitForModel } from "../../conversation/mail/budget.ts";
import { Inbox } from "../../conversation/mail/inbox.ts";
import { isOwnNotice, type Mail, notice } from "../../conversation/mail/letters.ts";
import { describeMail, Fence, quoted, type Reader, replyHint } from "../../conversation/mail/wording.ts";
import { type Role, RunContext } from "../../conversation/reply-rule.ts";
import { type Envelope, gistOf } from "../../protocol/messages.ts";
import { displayName } from "../../protocol/names.ts";
import { oncePerTurn } from "../../protocol/once-per-turn.ts";
import type { MessageState } from "../../protocol/schemas.ts";
import { oneLine } from "../../protocol/text.ts";
import { cardsOf } from "../../ui/card-data.ts";
import { type CustomMessage, type Ending, Host } from "../host/host.ts";
import { batchOf, MAIL_TYPE, Transcript } from "./transcript.ts";

type AgentMessage = ContextEvent["messages"][number];

const LAST_WORD = "\nOnly your last message is kept as this run's result, so end with your full final answer again.";

export interface CourierOptions {
  pi: ExtensionAPI;
  ctx: ExtensionContext;
  client: Client;
  settings(): Settings;
  guard(work: () => void): void;
  /** What is unread, or whether mail wakes the session, may have changed. */
  changed(): void;
}

/** Carries mail from the client into the transcript, and tells the broker once it is saved there. */
export class Courier {
  readonly run = new RunContext();
  readonly inbox = new Inbox<Mail>(() => this.options.settings().config.busyDelivery === "idle");
  readonly host: Host;
  readonly transcript: Transcript;
  /** The broker's mail that is not yet in a saved transcript. */
  private readonly unsaved = new Map<string, Envelope>();
  /** Batches given to pi since the last run settled. */
  private readonly batchesOut = new Set<string>();
  /** Waiting for the end of the turn makes one batch of a burst. */
  private readonly deliverSoon = oncePerTurn(() => this.options.guard(() => this.deliver()));

  constructor(private readonly options: CourierOptions) {
    const { pi, ctx, guard } = options;
    this.transcript = new Transcript(ctx.sessionManager);
    this.transcript.catchUp();
    const moments = {
      input: () => this.run.userSpoke(),
      prompt: (byMail: boolean) => this.atPrompt(byMail),
      gap: (continues: boolean) => this.atGap(continues),
      settled: (ending: Ending) => this.settled(ending),
    };
    this.host = new Host(pi, ctx, moments, guard);

    pi.on("tool_execution_start", ({ toolName }) => this.run.usedTool(toolName));
    pi.on("message_end", ({ message }) => {
      // pi adds the entry after its handlers have run.
      setImmediate(() => guard(() => this.confirm()));
      const replacement = this.replaceIfStale(message);
      return replacement === message ? undefined : { message: replacement };
    });
    pi.on("context", ({ messages }) => {
      guard(() => this.confirm());
      const shown = messages.map((message) => this.replaceIfStale(message));
      return shown.some((message, index) => message !== messages[index]) ? { messages: shown } : undefined;
    });
  }

  get reader(): Reader {
    const { client, settings } = this.options;
    return { selfId: client.id, openAsks: client.openAsks, replyHint: settings().config.replyHint };
  }

  /** Whether a message sent now would wait for this session's user. */
  get isPaused(): boolean {
    return this.inbox.stopped || this.options.settings().config.inboundTrigger !== "always";
  }

  /** The broker's mail that the model has not been given. */
  get unreadCount(): number {
    return [...this.unsaved.keys()].filter((key) => this.inbox.holds(key)).length;
  }

  receive(envelope: Envelope, extras: Partial<Mail> = {}): void {
    const { noWake, replyTo } = envelope.message;
    const trigger = this.options.settings().config.inboundTrigger;
    const wakes = !noWake && (trigger === "always" || (trigger === "replies" && replyTo !== undefined));
    this.unsaved.set(envelope.key, envelope);
    this.post({ ...envelope, wakes, ...extras });
  }

  post(mail: Mail): void {
    if (!this.transcript.has(mail.key)) this.inbox.add(mail);
    this.deliverSoon();
  }

  withdraw(key: string, state: MessageState): void {
    const envelope = this.unsaved.get(key);
    this.unsaved.delete(key);
    if (this.inbox.withdraw(key) || !envelope || state !== "cancelled") return;
    const { from, message } = envelope;
    const text = `${quoted(displayName(from))} has withdrawn its message ${oneLine(message.id)}. Do not act on it.`;
    this.post(notice(`withdrawn-${key}`, text));
  }

  /** Acknowledges what has reached a saved transcript. */
  confirm(): void {
    for (const key of this.transcript.catchUp()) this.inbox.recorded(key);
    const recorded = [...this.unsaved.keys()].filter((key) => this.transcript.has(key));
    if (recorded.length === 0 || !this.transcript.isSaved) return;
    for (const key of recorded) {
      this.unsaved.delete(key);
      this.options.client.markRead(key);
    }
  }

  private deliver(): void {
    this.confirm();
    this.host.poke();
    const decision = this.host.isResting && !this.host.isOneShot ? this.inbox.atRest() : "wait";
    if (decision === "wake" && this.host.hasModel) {
      this.host.wake(() => this.pack(this.inbox.atPrompt(), "starts"));
    } else if (decision !== "wait") {
      this.host.append(this.pack(this.inbox.take(), "accompanies"));
      this.confirm();
    }
    this.options.changed();
  }

  private atPrompt(byMail: boolean): void {
    this.confirm();
    const batch = this.inbox.atPrompt();
    if (batch.length > 0) this.host.append(this.pack(batch, byMail ? "starts" : "accompanies"));
    this.options.changed();
  }

  private atGap(continues: boolean): void {
    this.confirm();
    if (continues && !this.options.ctx.hasPendingMessages() && this.inbox.queueHadItsTurn()) this.batchesOut.clear();
    const batch = this.inbox.atGap(continues);
    if (batch.length > 0) {
      const advice = this.host.isOneShot && !continues ? LAST_WORD : "";
      this.host.steer(this.pack(batch, continues ? "joins" : "starts", advice));
    }
    this.options.changed();
  }

  private settled(ending: Ending): void {
    this.confirm();
    this.inbox.settled();
    this.batchesOut.clear();
    this.run.reset();
    if (ending === "aborted") this.inbox.stop();
    else if (ending !== "none") this.inbox.resume();
    if (ending === "finished") this.remind();
    this.deliver();
  }

  /** The reminder's id comes from its ask, and the transcript never takes an id twice. */
  private remind(): void {
    const { reader } = this;
    if (!reader.replyHint || this.isPaused) return;
    for (const ask of reader.openAsks.values()) {
      if (ask.state !== "waiting" || !this.transcript.has(ask.key)) continue;
      const text = `Reminder: ${quoted(displayName(ask.from))} is still waiting for your answer to ${quoted(gistOf(ask))}. Your ordinary text does not reach it. ${replyHint(ask, reader)}`;
      const reminder = { ...notice(`reminder-${ask.key}`, text, true), about: ask };
      if (!this.transcript.has(reminder.key)) this.inbox.add(reminder);
    }
  }

  private pack(batch: Mail[], role: Role, advice = ""): CustomMessage {
    this.run.hear(batch, role);
    const id = crypto.randomUUID();
    this.batchesOut.add(id);
    const { reader } = this;
    const fence = new Fence();
    const passages = batch.map((mail) => describeMail(mail, reader, fence));
    const hasPeerText = !batch.every(isOwnNotice);
    const trailer = (hasPeerText ? fence.explanation : "") + advice;
    return {
      customType: MAIL_TYPE,
      content: fitForModel(passages, this.options.settings().paths.overflow, trailer),
      display: true,
      details: { batch: id, mailKeys: batch.map(({ key }) => key), cards: cardsOf(batch, reader.selfId) },
    };
  }

  /**
   * After an abort pi may have dropped a queued batch or kept it, and does not say which. Its mail is offered again
   * either way, so a kept copy that turns up later is emptied.
   */
  private replaceIfStale(message: AgentMessage): AgentMessage {
    if (message.role !== "custom" || message.customType !== MAIL_TYPE) return message;
    const batch = batchOf(message.details);
    if (!batch || this.batchesOut.has(batch) || this.transcript.hasBatch(batch)) return message;
    return { ...message, content: "(No further intercom mail.)", display: false, details: {} };
  }
}
