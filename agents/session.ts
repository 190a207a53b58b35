import { basename } from "node:path";
import * as v from "valibot";
import { Client } from "../client/client.ts";
import type { Settings } from "../client/config.ts";
import { Conversation } from "../conversation/conversation.ts";
import type { Harness } from "../conversation/harness.ts";
import { describeMail, plain } from "../conversation/mail/wording.ts";
import { failure, type Outcome, resultOf, type ToolResult } from "../conversation/tool/call.ts";
import { intercom } from "../conversation/tool/intercom.ts";
import { asIntercomError, IntercomError } from "../protocol/errors.ts";
import { LIMITS } from "../protocol/limits.ts";
import { displayName } from "../protocol/names.ts";

/** What it means when a model has not used the tool for this long. */
const PAUSE_MS = { work: 30_000, runOver: 3_600_000 };
const Wait = v.object({ action: v.literal("wait") });
const CANNOT_BE_WOKEN = "cannot be woken, and reads mail when it next uses the intercom";

export interface AgentOptions {
  settings: Settings;
  /** The harness's own id for the conversation, where it gives one. */
  id: string | undefined;
  name: string | undefined;
  warn(text: string): void;
}

/** One conversation of a harness other than pi. Its model is reached only through the results of its own calls. */
export class AgentSession {
  readonly client: Client;
  private readonly conversation: Conversation;
  /** The keys of the latest mail that has gone out in a result. */
  private readonly shown = new Set<string>();
  private running = 0;
  private restingSince = 0;

  constructor(private readonly options: AgentOptions) {
    const { settings, id = crypto.randomUUID(), warn } = options;
    const [cwd, now] = [process.cwd(), Date.now()];
    const name = options.name ?? `mcp-${basename(cwd).slice(0, 40)}-${id.slice(-4)}`;
    this.client = new Client({
      settings,
      id,
      profile: {
        name,
        cwd,
        model: "mcp",
        pid: process.pid,
        startedAt: now,
        lastActivity: now,
        isAgent: true,
        paused: true,
        holdup: CANNOT_BE_WOKEN,
      },
      keepAlive: false,
      events: {
        mail: (mail) => this.conversation.receive(mail),
        withdrawn: (key, state) => this.conversation.withdraw(key, state),
        warning: warn,
        problem: warn,
      },
    });
    this.conversation = new Conversation(this.client, this.asHarness());
  }

  /**
   * Runs the tool, and adds unread mail to its result. `stop` ends its wait. If `isHeard` is false by then, the result
   * will reach nobody, so its mail stays unread.
   */
  async call(input: unknown, stop: AbortSignal, isHeard: () => boolean): Promise<ToolResult> {
    const { conversation } = this;
    if (this.running++ === 0) this.beginStep(input);
    const outcome = await intercom({ conversation, signal: stop }, input).catch((error: unknown) =>
      failure(asIntercomError(error)),
    );
    const result = await resultOf(conversation, async () => this.withMail(outcome));
    const keys = result.details.mailKeys as string[];
    const wasHeard = isHeard();
    // A turn later, by when the result has been written.
    setImmediate(() => {
      if (wasHeard) this.record(keys);
      else conversation.putBack(keys);
      this.running--;
      this.restingSince = performance.now();
    });
    return result;
  }

  async close(): Promise<void> {
    this.conversation.waits.close();
    await new Promise(setImmediate);
    await this.client.close();
  }

  /** The harness says nothing of its runs or its other tools, so both are judged from the calls. */
  private beginStep(input: unknown): void {
    const { conversation } = this;
    const pauseMs = performance.now() - this.restingSince;
    const awaitsNewTask = v.is(Wait, input) && conversation.waits.questions.length === 0;
    conversation.nextStep();
    if (awaitsNewTask || pauseMs > PAUSE_MS.runOver) conversation.runEnded("none");
    if (pauseMs > PAUSE_MS.work && !awaitsNewTask) conversation.guard.worked();
  }

  private withMail(outcome: Outcome): Outcome {
    const { conversation } = this;
    const { text, trailer = "", details } = outcome;
    const batch = conversation.inbox.takeForTool();
    const mailKeys = [...((details?.mailKeys as string[] | undefined) ?? []), ...batch.map(({ key }) => key)];
    if (batch.length === 0) return { ...outcome, details: { ...details, mailKeys } };
    conversation.hear(batch, "joins");
    const mail = batch.map((each) => describeMail(each, conversation.reader));
    const own = typeof text === "string" ? [plain(text)] : text;
    const between = plain(`${trailer}\n\nUnread mail follows. It is not part of this call's result.`.trim());
    return { text: [...own, between, ...mail], details: { ...details, mailKeys } };
  }

  private record(keys: string[]): void {
    for (const key of keys) this.shown.add(key);
    this.conversation.recorded(keys, () => true);
    for (const key of this.shown) {
      if (this.shown.size <= LIMITS.unreadMessages) break;
      this.shown.delete(key);
    }
  }

  private showState(): void {
    const names = this.conversation.waits.blockedOn?.map(displayName);
    const waiting = names && (names.length > 0 ? `waiting on ${names.join(", ")}` : "waiting for mail");
    this.client.update({ paused: !waiting, holdup: waiting ?? CANNOT_BE_WOKEN });
  }

  private asHarness(): Harness {
    const { settings, warn } = this.options;
    return {
      settings: () => settings,
      addsMailToResults: true,
      hasTool: () => true,
      holds: (key) => this.shown.has(key),
      obstacleTo: () => undefined,
      within: [],
      // The harness cancels the call when its user interrupts, and asks its user before a call where it must.
      watchUser: () => () => undefined,
      approve: async () => undefined,
      ready: () => undefined,
      summarise: () =>
        Promise.reject(
          new IntercomError("E_HANDOVER", "Only pi can summarise a session. Write the summary yourself, and use send."),
        ),
      // The harness keeps its own transcript.
      record: () => undefined,
      warn,
      changed: () => this.showState(),
    };
  }
}
