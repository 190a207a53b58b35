import { AsyncLocalStorage } from "node:async_hooks";
import { loadSettings, type Settings } from "../../client/config.ts";
import type { Harness } from "../../conversation/harness.ts";
import { INTERCOM } from "../../conversation/tool/definition.ts";
import { STOP_WAITING } from "../../conversation/waits.ts";
import { IntercomError, messageOf } from "../../protocol/errors.ts";
import { preview } from "../../protocol/text.ts";
import { notesOn, refusalOf } from "../file-tools.ts";
import { WAKE_LINE } from "../runs.ts";
import type { AgentSession } from "../session.ts";
import { Sessions } from "../sessions.ts";
import { PARAMETERS } from "../tool.ts";
import type { Event, Hooks, Manner, Part, PluginInput, ToolContext } from "./api.ts";

const SEND_PERMISSION = "intercom_send";
const IS_SERVER = process.argv.some((word) => ["serve", "web", "acp"].includes(word));

/** OpenCode takes every export of a plugin's file for a plugin, so this is the only one. */
export async function IntercomPlugin(input: PluginInput): Promise<Partial<Hooks>> {
  const settings = loadSettings();
  return settings.config.enabled ? new Plugin(input, settings).hooks : {};
}

class Plugin {
  private readonly sessions: Sessions;
  private readonly currentCall = new AsyncLocalStorage<ToolContext>();
  /** Undefined for a subagent's conversation, which joins only if its model uses the tool. */
  private readonly followed = new Map<string, Promise<AgentSession | undefined>>();
  /** OpenCode reports a run's error before it reports the run's end. */
  private readonly errors = new Map<string, Event["properties"]["error"]>();
  private onScreen = "";

  constructor(
    private readonly input: PluginInput,
    private readonly settings: Settings,
  ) {
    const warn = (message: string): void => {
      this.log(message);
      input.client.tui.showToast({ body: { message, variant: "warning" } }).catch(() => undefined);
    };
    const abort = (id: string): void => void input.client.session.abort({ path: { id } }).catch(() => undefined);
    const approve: Harness["approve"] = (to, { content }) => this.approve(to, content.text);
    this.sessions = new Sessions({ settings, harness: "opencode", cwd: input.directory, approve, abort, warn }, false);
    for (const warning of settings.warnings) this.log(warning);
  }

  get hooks(): Hooks {
    // OpenCode fails the user's prompt or the tool call if a hook rejects.
    const guarded = (work: Promise<void>): Promise<void> => work.catch((error: unknown) => this.log(messageOf(error)));
    return {
      // `args` would have to be Zod schemas. The parameters are given as JSON Schema below, and the tool checks them.
      tool: {
        [INTERCOM.name]: { description: INTERCOM.description, args: {}, execute: (...args) => this.call(...args) },
      },
      "tool.definition": async ({ toolID }, output) => {
        if (toolID === INTERCOM.name) output.jsonSchema = PARAMETERS;
      },
      config: async (config) => {
        if (!this.settings.config.confirmSend) return;
        const rules = typeof config.permission === "string" ? { "*": config.permission } : config.permission;
        config.permission = { ...rules, [SEND_PERMISSION]: "ask" };
      },
      "chat.message": ({ sessionID }, { message, parts }) => guarded(this.prompted(sessionID, message, parts)),
      "tool.execute.before": async ({ tool, sessionID }, { args }) => {
        const files = this.sessions.find(sessionID)?.conversation.files;
        const refusal = files && refusalOf(files, tool, args);
        if (refusal) throw new Error(refusal);
      },
      "tool.execute.after": ({ tool, sessionID, args }, output) => guarded(this.toolRan(sessionID, tool, args, output)),
      event: ({ event }) => guarded(this.hear(event)),
      dispose: () => guarded(this.sessions.close()),
    };
  }

  private async call(input: unknown, context: ToolContext): Promise<string> {
    const session = await this.sessions.withId(context.sessionID);
    const stop = new AbortController();
    const stopWaiting = (): void => stop.abort(STOP_WAITING);
    context.abort.addEventListener("abort", stopWaiting);
    try {
      const isHeard = (): boolean => !context.abort.aborted;
      return (await this.currentCall.run(context, () => session.call(input, stop.signal, isHeard))).text;
    } finally {
      context.abort.removeEventListener("abort", stopWaiting);
    }
  }

  private async approve(to: string, text: string): Promise<void> {
    if (!this.settings.config.confirmSend) return;
    const request = {
      permission: SEND_PERMISSION,
      patterns: [`${preview(to)}: ${preview(text)}`],
      always: [],
      metadata: {},
    };
    try {
      await this.currentCall.getStore()?.ask(request);
    } catch (cause) {
      throw new IntercomError("E_DECLINED", "Your user declined, so nothing was sent.", { cause });
    }
  }

  private async prompted(id: string, { agent, model }: Manner, parts: Part[]): Promise<void> {
    if (!this.followed.has(id)) this.followed.set(id, this.follow(id));
    const session = await this.followed.get(id);
    const last = parts.at(-1);
    if (!session || !last) return;
    // A terminal shows one conversation, and another must not be set to work out of its user's sight.
    if (!IS_SERVER && this.onScreen !== id) this.sessions.find(this.onScreen)?.runs.setWake(undefined);
    this.onScreen = id;
    session.runs.setWake(async () => {
      const body = { agent, model, variant: model?.variant, parts: [{ type: "text", text: WAKE_LINE }] };
      const { error } = await this.input.client.session.promptAsync({ path: { id }, body });
      if (error) throw new Error("OpenCode refused the prompt");
    });
    const text = await session.runs.prompted(last.text ?? "");
    const { sessionID, messageID } = last;
    // Parts are kept in the order of their ids.
    if (text) parts.push({ id: `${last.id}m`, sessionID, messageID, type: "text", text, synthetic: true });
  }

  private async follow(id: string): Promise<AgentSession | undefined> {
    const api = this.input.client.session;
    const [{ data: info }, { data: messages = [] }] = await Promise.all([
      api.get({ path: { id } }),
      api.messages({ path: { id } }),
    ]);
    if (info?.parentID) return undefined;
    const session = await this.sessions.withId(id);
    for (const message of messages) session.receipts.read(JSON.stringify(message));
    // From here on, events bring what is saved.
    session.runs.transcript.follow(() => undefined);
    session.runs.opened();
    return session;
  }

  private async toolRan(id: string, tool: string, args: unknown, result: { output?: unknown }): Promise<void> {
    const session = await this.followed.get(id);
    // The result of an MCP tool has another shape, which takes no text.
    if (!session || typeof result.output !== "string") return;
    const texts = [...notesOn(session.conversation.files, tool, args), session.runs.toolRan(tool !== INTERCOM.name)];
    for (const text of texts.filter(Boolean)) result.output += `\n\n${text}`;
  }

  private async hear({ type, properties: { sessionID, info, part, error } }: Event): Promise<void> {
    const id = sessionID ?? part?.sessionID ?? info?.id ?? "";
    const session = this.sessions.find(id);
    if (!session) return;
    if (part?.type === "text" && part.time?.end && !part.synthetic) session.conversation.said(part.text ?? "");
    if (type === "message.part.updated") session.receipts.read(JSON.stringify(part));
    else if (type === "session.error") this.errors.set(id, error);
    else if (type === "session.idle" && (await this.followed.get(id))) await this.runEnded(id, session);
    else if (type === "session.idle" || type === "session.deleted") {
      this.followed.delete(id);
      await this.sessions.end(id);
    }
  }

  private runEnded(id: string, { runs }: AgentSession): Promise<void> {
    const error = this.errors.get(id);
    this.errors.delete(id);
    if (!error) return runs.ended("finished");
    return error.name === "MessageAbortedError"
      ? runs.ended("aborted")
      : runs.ended("failed", error.data?.message ?? error.name);
  }

  private log(message: string): void {
    this.input.client.app.log({ body: { service: "pi-intercom", level: "warn", message } }).catch(() => undefined);
  }
}
