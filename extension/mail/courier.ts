import type { ContextEvent, ExtensionAPI, ExtensionContext } from "@mariozechner/pi-coding-agent";
import type { Conversation } from "../../conversation/conversation.ts";
import type { RunOutcome } from "../../conversation/harness.ts";
import type { Mail, Role } from "../../conversation/mail/mail.ts";
import { isMessagingTool } from "../../conversation/tool/definition.ts";
import { cardsOf } from "../../ui/card-data.ts";
import { oncePerTurn } from "../../util/once-per-turn.ts";
import { hostFor } from "../host/choose.ts";
import type { CustomMessage, Gap, Host, Prompter } from "../host/host.ts";
import { readableDetails } from "./details.ts";
import { batchOf, MAIL_TYPE, STOP_TYPE, type Transcript } from "./transcript.ts";
import { UnwatchedMail } from "./unwatched.ts";
import { followWords } from "./words.ts";

type AgentMessage = ContextEvent["messages"][number];

const LAST_WORD = "\nOnly your last message is kept as this run's result, so end with your full final answer again.";

/** How mail that goes with a prompt reaches the model. */
const ROLES: Record<Prompter, Role> = { mail: "starts", person: "accompanies", extension: "joins" };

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
  private readonly unwatched: UnwatchedMail;
  /** pi has taken something from its queue since the last gap: the user's, another extension's, or a batch. */
  private queueHasMoved = false;

  constructor(private readonly options: CourierOptions) {
    const { pi, ctx, conversation, transcript, guard } = options;
    transcript.catchUp();
    const moments = {
      input: (text: string) => {
        conversation.userSpoke();
        conversation.userTyped(text);
      },
      prompt: (by: Prompter) => this.atPrompt(by),
      started: (isForMail: boolean) => {
        conversation.runBegan();
        if (!isForMail) conversation.guard.wentOn();
      },
      interrupted: () => void this.stopTrying(),
      changed: options.changed,
      gap: (gap: Gap) => this.atGap(gap),
      settled: (outcome: RunOutcome) => this.settled(outcome),
    };
    this.host = hostFor({ pi, ctx, moments, guard });
    this.unwatched = new UnwatchedMail(ctx);

    pi.on("turn_start", () => conversation.nextStep());
    pi.on("tool_execution_start", ({ toolName }) => {
      if (isMessagingTool(toolName)) conversation.tasks.calledIntercom();
      else conversation.worked();
    });
    followWords(pi, ctx, conversation, guard);
    pi.on("message_start", ({ message }) => {
      this.queueHasMoved ||= message.role === "user" || message.role === "custom";
    });
    pi.on("session_tree", () => guard(() => this.followToBranch()));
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
    if (this.host.hasMovedOn) return;
    const { conversation, transcript } = this.options;
    this.unwatched.note(conversation.recorded(transcript.catchUp(), () => transcript.isSaved));
  }

  /** Calls off the next try after a usage limit. False if none was due. */
  stopTrying(): boolean {
    const wasDue = this.options.conversation.stopTrying();
    if (wasDue) this.options.pi.appendEntry(STOP_TYPE, {});
    return wasDue;
  }

  dispose(): void {
    this.host.dispose();
    this.unwatched.take();
  }

  /** Other mail that the new branch lacks is what the person chose to leave. */
  private followToBranch(): void {
    const { conversation, transcript } = this.options;
    this.confirm();
    const onBranch = transcript.keysOnBranch();
    for (const mail of [...conversation.waitingAsks, ...this.unwatched.take()]) {
      if (onBranch.has(mail.key) || mail.about) continue;
      transcript.forget(mail.key);
      conversation.post(mail);
    }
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

  private atPrompt(by: Prompter): void {
    const { conversation } = this.options;
    this.confirm();
    if (by === "person") conversation.prompted();
    const batch = conversation.inbox.atPrompt();
    if (batch.length > 0) this.host.append(this.pack(batch, ROLES[by]));
    this.options.changed();
  }

  private atGap(gap: Gap): void {
    const { inbox } = this.options.conversation;
    this.confirm();
    if (gap === "continues") {
      if (!this.queueHasMoved && inbox.reclaimDropped()) this.batchesOut.clear();
      this.queueHasMoved = false;
    }
    const batch = inbox.atGap(gap === "continues");
    if (batch.length > 0) {
      const advice = this.host.isOneShot && gap === "ends" ? LAST_WORD : "";
      this.host.steer(this.pack(batch, gap === "ends" ? "prolongs" : "joins", advice));
    }
    this.options.changed();
  }

  private settled(outcome: RunOutcome): void {
    this.confirm();
    this.batchesOut.clear();
    if (outcome === "aborted") this.options.pi.appendEntry(STOP_TYPE, { ...this.options.conversation.outsideStop });
    this.options.conversation.runEnded(outcome);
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
      details: {
        batch: id,
        mailKeys: batch.map(({ key }) => key),
        cards: cardsOf(batch, conversation.client.id),
        ...readableDetails(batch),
      },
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
