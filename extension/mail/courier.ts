import type { ContextEvent, ExtensionAPI, ExtensionContext } from "@mariozechner/pi-coding-agent";
import type { Conversation, RunEnding } from "../../conversation/conversation.ts";
import type { Mail, Role } from "../../conversation/mail/letters.ts";
import { isMessagingTool } from "../../conversation/tool/definition.ts";
import { oncePerTurn } from "../../protocol/once-per-turn.ts";
import { cardsOf } from "../../ui/card-data.ts";
import { type CustomMessage, Host } from "../host/host.ts";
import { batchOf, MAIL_TYPE, type Transcript } from "./transcript.ts";

type AgentMessage = ContextEvent["messages"][number];

const LAST_WORD = "\nOnly your last message is kept as this run's result, so end with your full final answer again.";

export interface CourierOptions {
  pi: ExtensionAPI;
  ctx: ExtensionContext;
  conversation: Conversation;
  transcript: Transcript;
  guard(work: () => void): void;
  /** What is unread, or whether mail wakes the session, may have changed. */
  changed(): void;
}

/** Carries mail from the conversation's inbox into pi's transcript, and reports what pi's runs are doing. */
export class Courier {
  readonly host: Host;
  /** Waiting for the end of the turn makes one batch of a burst. */
  readonly deliverSoon = oncePerTurn(() => this.options.guard(() => this.deliver()));
  /** Batches given to pi since the last run settled. */
  private readonly batchesOut = new Set<string>();

  constructor(private readonly options: CourierOptions) {
    const { pi, ctx, conversation, transcript, guard } = options;
    transcript.catchUp();
    const moments = {
      input: () => conversation.guard.userSpoke(),
      prompt: (byMail: boolean) => this.atPrompt(byMail),
      gap: (continues: boolean) => this.atGap(continues),
      settled: (ending: RunEnding) => this.settled(ending),
    };
    this.host = new Host(pi, ctx, moments, guard);

    pi.on("turn_start", () => conversation.nextStep());
    pi.on("tool_execution_start", ({ toolName }) => {
      if (!isMessagingTool(toolName)) conversation.guard.worked();
    });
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

  /** Tells the conversation what has reached the transcript. */
  confirm(): void {
    const { conversation, transcript } = this.options;
    conversation.recorded(transcript.catchUp(), () => transcript.isSaved);
  }

  private deliver(): void {
    const { inbox } = this.options.conversation;
    this.confirm();
    this.host.poke();
    const decision = this.host.isResting && !this.host.isOneShot ? inbox.atRest() : "wait";
    if (decision === "wake" && this.host.hasModel) {
      this.host.wake(() => this.pack(inbox.atPrompt(), "starts"));
    } else if (decision !== "wait") {
      this.host.append(this.pack(inbox.take(), "accompanies"));
      this.confirm();
    }
    this.options.changed();
  }

  private atPrompt(byMail: boolean): void {
    const { inbox, guard } = this.options.conversation;
    this.confirm();
    if (!byMail) guard.userSpoke();
    const batch = inbox.atPrompt();
    if (batch.length > 0) this.host.append(this.pack(batch, byMail ? "starts" : "accompanies"));
    this.options.changed();
  }

  private atGap(continues: boolean): void {
    const { ctx, conversation } = this.options;
    const { inbox } = conversation;
    this.confirm();
    if (continues && !ctx.hasPendingMessages() && inbox.queueHadItsTurn()) this.batchesOut.clear();
    const batch = inbox.atGap(continues);
    if (batch.length > 0) {
      const advice = this.host.isOneShot && !continues ? LAST_WORD : "";
      this.host.steer(this.pack(batch, continues ? "joins" : "prolongs", advice));
    }
    this.options.changed();
  }

  private settled(ending: RunEnding): void {
    this.confirm();
    this.batchesOut.clear();
    this.options.conversation.runEnded(ending);
    this.deliver();
  }

  private pack(batch: Mail[], role: Role, advice = ""): CustomMessage {
    const { conversation } = this.options;
    const id = crypto.randomUUID();
    this.batchesOut.add(id);
    return {
      customType: MAIL_TYPE,
      content: conversation.present(batch, role, advice),
      display: true,
      details: { batch: id, mailKeys: batch.map(({ key }) => key), cards: cardsOf(batch, conversation.client.id) },
    };
  }

  /**
   * After an abort pi may have dropped a queued batch or kept it, and does not say which. Its mail is offered again
   * either way, so a kept copy that turns up later is emptied.
   */
  private replaceIfStale(message: AgentMessage): AgentMessage {
    if (message.role !== "custom" || message.customType !== MAIL_TYPE) return message;
    const batch = batchOf(message.details);
    if (!batch || this.batchesOut.has(batch) || this.options.transcript.hasBatch(batch)) return message;
    return { ...message, content: "(No further intercom mail.)", display: false, details: {} };
  }
}
