import { basename } from "node:path";
import * as v from "valibot";
import { Client } from "../client/client.ts";
import { answerRing } from "../client/ring.ts";
import { Conversation } from "../conversation/conversation.ts";
import type { Harness } from "../conversation/harness.ts";
import { describeMail, plain } from "../conversation/mail/wording.ts";
import { failure, type Outcome, resultOf, type ToolResult } from "../conversation/tool/call.ts";
import { intercom } from "../conversation/tool/intercom.ts";
import { asIntercomError, IntercomError } from "../protocol/errors.ts";
import type { Settings } from "../system/config.ts";
import { endOf, startOf } from "../util/characters.ts";
import { oncePerTurn } from "../util/once-per-turn.ts";
import { shellQuoted } from "../util/text.ts";
import { Markers } from "./markers.ts";
import { Runs, type RunsOptions } from "./runs.ts";

/** Codex and Gemini CLI cut a tool's result at about 40,000 characters. */
const MOST_RESULT_BYTES = 32 * 1024;
/** Each is followed by the conversation's id. */
const RESUME_COMMANDS: Record<string, string> = {
  claude: "claude --resume",
  codex: "codex resume",
  gemini: "gemini --resume",
  opencode: "opencode -s",
};
const Wait = v.object({ action: v.literal("wait") });

export interface AgentOptions extends Pick<RunsOptions, "fitsInHook"> {
  settings: Settings;
  /** What `list` shows in place of a model. */
  harness: string;
  /** The harness's own id for the conversation, where it gives one. */
  id: string | undefined;
  name?: string | undefined;
  cwd: string;
  /** Shared by the conversations that follow each other in one terminal. */
  terminal?: string | undefined;
  /** For a subagent: the id of the conversation that started it. */
  parentId?: string | undefined;
  /** By default the harness asks its user before the call, if it is to. */
  approve?: Harness["approve"];
  /** Interrupts the run of the conversation with this id, where the harness offers a way. */
  abort?(id: string): void;
  warn(text: string, id: string): void;
}

/** One conversation of a harness other than pi, as a session. */
export class AgentSession {
  readonly client: Client;
  readonly markers = new Markers();
  readonly runs: Runs;
  readonly conversation: Conversation;
  private readonly reviewSoon = oncePerTurn(() => this.review());
  private calls = 0;

  constructor(private readonly options: AgentOptions) {
    const { settings, harness, id = crypto.randomUUID(), cwd, terminal, parentId, fitsInHook, abort } = options;
    const warn = (text: string): void => options.warn(text, id);
    const chosen = parentId ? "" : options.name;
    const name = chosen || `${harness}-${startOf(basename(cwd), 40)}-${endOf(id, 4)}`;
    this.client = new Client({
      settings,
      id,
      profile: {
        name,
        cwd,
        model: harness,
        isAgent: true,
        canStop: abort && true,
        resumeCommand: options.id && RESUME_COMMANDS[harness] && `${RESUME_COMMANDS[harness]} ${shellQuoted(id)}`,
        terminal: parentId ? undefined : terminal,
        subagent: parentId ? { runId: id, agent: harness, index: "0", supervisorId: parentId } : undefined,
      },
      keepAlive: false,
      events: {
        mail: (mail) => this.conversation.receive(mail),
        withdrawn: (key, state) => this.conversation.withdraw(key, state),
        connection: (features) => this.conversation.files.connectionChanged(features),
        news: (frame) => frame.type === "files_changed" && this.conversation.files.receive(frame),
        changed: this.reviewSoon,
        stop: (by, leadId) => {
          if (!this.runs.isIdle) abort?.(id);
          else if (!this.conversation.stopTrying()) return;
          this.conversation.stoppedBy(by, leadId);
        },
        ring: (frame) => answerRing(this.client, frame),
        warning: warn,
        problem: warn,
      },
    });
    this.conversation = new Conversation(this.client, this.asHarness(warn));
    this.runs = new Runs({
      conversation: this.conversation,
      markers: this.markers,
      fitsInHook,
      changed: this.reviewSoon,
    });
    this.review();
  }

  /**
   * Runs the tool, and adds unread mail to its result. `stop` ends its wait. If `isHeard` is false by then, the result
   * will reach nobody, so its mail stays unread.
   */
  async call(input: unknown, stop: AbortSignal, isHeard: () => boolean): Promise<ToolResult> {
    const { conversation, runs } = this;
    if (this.calls++ === 0) runs.callsBegan(v.is(Wait, input));
    const outcome = await intercom({ conversation, signal: stop }, input).catch((error: unknown) =>
      failure(asIntercomError(error)),
    );
    const result = await resultOf(conversation, async () => this.withMail(outcome));
    const keys = result.details.mailKeys as string[];
    const wasHeard = isHeard();
    // A turn later, by when the result has been written.
    setImmediate(() => {
      if (wasHeard) runs.transcript.handedOver(keys);
      else conversation.putBack(keys);
      if (--this.calls === 0) runs.callsEnded();
    });
    return result;
  }

  get isInCall(): boolean {
    return this.calls > 0;
  }

  async close(): Promise<void> {
    this.conversation.waits.close();
    await new Promise(setImmediate);
    await this.runs.close();
    this.conversation.review();
    await this.client.close();
  }

  private withMail(outcome: Outcome): Outcome {
    const { conversation, markers, runs } = this;
    const { text, trailer = "", details } = outcome;
    const batch = runs.isDelegating ? [] : conversation.inbox.takeForTool();
    const mailKeys = [...((details?.mailKeys as string[] | undefined) ?? []), ...batch.map(({ key }) => key)];
    const marker = markers.lineFor(mailKeys);
    if (batch.length === 0) return { ...outcome, trailer: trailer + marker, details: { ...details, mailKeys } };
    conversation.hear(batch, runs.takeRole());
    const mail = batch.map((each) => describeMail(each, conversation.reader));
    const own = typeof text === "string" ? [plain(text)] : text;
    const between = plain(`${trailer}\n\nUnread mail follows. It is not part of this call's result.`.trim());
    return { text: [...own, between, ...mail], trailer: marker, details: { ...details, mailKeys } };
  }

  private review(): void {
    this.runs.deliver();
    this.conversation.review();
  }

  private asHarness(warn: Harness["warn"]): Harness {
    const { settings, approve = async () => undefined } = this.options;
    return {
      settings: () => settings,
      addsMailToResults: true,
      mostResultBytes: MOST_RESULT_BYTES,
      hasTool: () => true,
      holds: (key) => this.markers.holds(key),
      facts: () => this.runs.facts,
      excuseFor: (ask) => this.runs.excuseFor(ask),
      within: [],
      // The harness cancels the call when its user interrupts.
      watchUser: () => () => undefined,
      approve,
      ready: () => undefined,
      summarise: () =>
        Promise.reject(
          new IntercomError("E_HANDOVER", "Only pi can summarise a session. Write the summary yourself, and use send."),
        ),
      // The harness keeps its own transcript.
      record: () => undefined,
      warn,
      changed: this.reviewSoon,
    };
  }
}
