import { INTERCOM } from "../../conversation/tool/definition.ts";
import { messageOf } from "../../protocol/errors.ts";
import { loadSettings, type Settings } from "../../system/config.ts";
import { textIn } from "../../util/text.ts";
import type { Mishap } from "../runs.ts";
import { mishapOf, WAKE_LINE } from "../runs.ts";
import { PARAMETERS } from "../tool.ts";
import { Conversations, SEND_PERMISSION } from "./conversations.ts";
import type { Event, Hooks, Part, PluginInput, PromptSettings, ToolContext, ToolOutput } from "./v1-api.ts";

const IS_SERVER = process.argv.some((word) => ["serve", "web", "acp"].includes(word));

export async function IntercomPlugin(input: PluginInput): Promise<Partial<Hooks>> {
  const settings = loadSettings();
  return settings.config.enabled ? new Plugin(input, settings).hooks : {};
}

class Plugin {
  private readonly conversations: Conversations;
  /** OpenCode reports what went wrong in a run before it reports the run's end. */
  private readonly mishaps = new Map<string, Mishap | "aborted">();
  private onScreen = "";

  constructor(
    private readonly input: PluginInput,
    private readonly settings: Settings,
  ) {
    const { session, tui } = input.client;
    this.conversations = new Conversations({
      settings,
      cwd: input.directory,
      terminal: IS_SERVER ? undefined : crypto.randomUUID().slice(0, 8),
      parentOf: async (id) => (await session.get({ path: { id } })).data?.parentID,
      savedMessagesOf: async (id) => (await session.messages({ path: { id } })).data ?? [],
      abort: (id) => void session.abort({ path: { id } }).catch(() => undefined),
      warn: (message) => {
        this.log(message);
        tui.showToast({ body: { message, variant: "warning" } }).catch(() => undefined);
      },
    });
    for (const warning of settings.warnings) this.log(warning);
  }

  get hooks(): Hooks {
    const { conversations } = this;
    // OpenCode fails the user's prompt or the tool call if a hook rejects.
    const guarded = (work: Promise<void>): Promise<void> => work.catch((error: unknown) => this.log(messageOf(error)));
    const execute = (input: unknown, context: ToolContext): Promise<string> =>
      conversations.call(context.sessionID, input, context.abort, (what) =>
        context.ask({ permission: SEND_PERMISSION, patterns: [what], always: [], metadata: {} }),
      );
    return {
      // `args` would have to be Zod schemas. The parameters are given as JSON Schema below, and the tool checks them.
      tool: { [INTERCOM.name]: { description: INTERCOM.description, args: {}, execute } },
      "tool.definition": async ({ toolID }, output) => {
        if (toolID === INTERCOM.name) output.jsonSchema = PARAMETERS;
      },
      config: async (config) => {
        if (!this.settings.config.confirmSend) return;
        const rules = typeof config.permission === "string" ? { "*": config.permission } : config.permission;
        config.permission = { ...rules, [SEND_PERMISSION]: "ask" };
      },
      "chat.message": ({ sessionID }, { message, parts }) => guarded(this.prompted(sessionID, message, parts)),
      "tool.execute.before": async ({ tool, sessionID }, { args }) => conversations.toolBegins(sessionID, tool, args),
      "tool.execute.after": ({ tool, sessionID, args }, output) => guarded(this.toolRan(sessionID, tool, args, output)),
      event: ({ event }) => guarded(this.hear(event)),
      dispose: () => guarded(conversations.sessions.close()),
    };
  }

  private async prompted(id: string, { agent, model }: PromptSettings, parts: Part[]): Promise<void> {
    const session = await this.conversations.follow(id);
    const last = parts.at(-1);
    if (!session || !last) return;
    if (session.runs.isIdle) this.mishaps.delete(id);
    const earlier = this.onScreen;
    this.onScreen = id;
    await this.leaveIfOutOfSight(earlier);
    session.runs.setWake(async () => {
      // The person sees only the first part, and the model only the second.
      const wake = [
        { type: "text", text: session.runs.headline, ignored: true },
        { type: "text", text: WAKE_LINE, synthetic: true },
      ];
      const body = { agent, model, variant: model?.variant, parts: wake };
      const { error } = await this.input.client.session.promptAsync({ path: { id }, body });
      if (error) throw new Error("OpenCode refused the prompt");
    });
    const isAutomatic = parts.every(({ synthetic }) => synthetic);
    const by = last.text === WAKE_LINE ? "wake" : isAutomatic ? "harness" : "user";
    const text = await session.runs.prompted(by, textIn(parts.filter(({ synthetic }) => !synthetic)));
    if (isAutomatic) session.conversation.jobs.keepOnly((jobId) => !parts.some((part) => part.text?.includes(jobId)));
    const { sessionID, messageID } = last;
    // Parts are kept in the order of their ids.
    if (text) parts.push({ id: `${last.id}m`, sessionID, messageID, type: "text", text, synthetic: true });
  }

  /** A terminal shows one conversation, and another must not be set to work out of its user's sight. */
  private async leaveIfOutOfSight(id: string): Promise<void> {
    const runs = this.conversations.sessions.find(id)?.runs;
    if (IS_SERVER || id === this.onScreen) return;
    runs?.setWake(undefined);
    if (!runs || runs.isIdle) await this.conversations.end(id);
  }

  private async toolRan(id: string, tool: string, args: unknown, result: ToolOutput): Promise<void> {
    if (result.metadata?.jobId) this.conversations.jobBegan(id, result.metadata.jobId, args);
    // The result of an MCP tool has another shape, which takes no text.
    if (typeof result.output !== "string") return;
    for (const text of await this.conversations.toolRan(id, tool, args)) result.output += `\n\n${text}`;
  }

  private async hear({ type, properties }: Event): Promise<void> {
    const { sessionID, info, part, error, status, permission, questions } = properties;
    const id = sessionID ?? part?.sessionID ?? info?.id ?? "";
    if (/^(permission|question)\./.test(type)) {
      const title = permission ? `Use ${permission}?` : questions?.[0]?.question;
      return this.conversations.noteDialog(id, type.endsWith(".asked") ? { title } : undefined);
    }
    const session = this.conversations.sessions.find(id);
    if (!session) return;
    if (part?.type === "text" && part.time?.end && !part.synthetic) session.conversation.said(part.text ?? "");
    if (type === "message.part.updated") session.markers.read(JSON.stringify(part));
    else if (type === "session.updated" && info) this.conversations.noteUsage(id, info);
    else if (status)
      session.runs.noteRetry(status.type === "retry" ? { until: status.next, error: status.message } : undefined);
    else if (type === "session.error" && error) this.mishaps.set(id, mishapIn(error));
    else if (info?.finish === "length") this.mishaps.set(id, { failure: { cause: "output-limit" } });
    // It has got over an overflow.
    else if (type === "session.compacted") this.mishaps.delete(id);
    else if (type === "session.idle") await this.runEnded(id);
    else if (type === "session.deleted") await this.conversations.end(id);
  }

  private async runEnded(id: string): Promise<void> {
    const mishap = this.mishaps.get(id);
    this.mishaps.delete(id);
    if (typeof mishap === "object") await this.conversations.runEnded(id, "failed", mishap);
    else await this.conversations.runEnded(id, mishap ?? "finished");
    await this.leaveIfOutOfSight(id);
  }

  private log(message: string): void {
    this.input.client.app.log({ body: { service: "pi-intercom", level: "warn", message } }).catch(() => undefined);
  }
}

function mishapIn({ name, data }: NonNullable<Event["properties"]["error"]>): Mishap | "aborted" {
  return name === "MessageAbortedError" ? "aborted" : mishapOf(data?.message ?? name);
}
