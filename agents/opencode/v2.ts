import { failureOf } from "../../conversation/provider-error.ts";
import { INTERCOM } from "../../conversation/tool/definition.ts";
import { messageOf } from "../../protocol/errors.ts";
import { loadSettings } from "../../system/config.ts";
import { noteSharedServer } from "../../system/shared-server.ts";
import type { Mishap } from "../runs.ts";
import { mishapOf } from "../runs.ts";
import type { AgentSession } from "../session.ts";
import { PARAMETERS } from "../tool.ts";
import { Conversations, SEND_PERMISSION } from "./conversations.ts";
import type { Context, Event, ProviderError } from "./v2-api.ts";

/** OpenCode fails the user's prompt or the tool call if a hook rejects. */
const ignore = (): void => undefined;

/** The plugin for OpenCode 2. Resolves with a function that ends it. */
export async function setup(context: Context): Promise<(() => Promise<void>) | undefined> {
  const { session: api, tool, permission } = context;
  const settings = loadSettings();
  if (!settings.config.enabled) return undefined;
  if (process.argv.includes("--service")) noteSharedServer();
  const conversations = new Conversations({
    settings,
    cwd: context.location.directory,
    parentOf: async (sessionID) => (await api.get({ sessionID })).parentID,
    savedMessagesOf: (sessionID) => api.context({ sessionID }),
    abort: (sessionID) => void api.interrupt({ sessionID }).catch(ignore),
    warn: (text, sessionID) => void tellPerson(context, sessionID, text).catch(ignore),
  });

  await tool.transform((tools) =>
    tools.add({
      name: INTERCOM.name,
      description: INTERCOM.description,
      input: PARAMETERS,
      options: { codemode: false },
      execute: async (input, { sessionID, signal }) => ({
        content: await conversations.call(sessionID, input, signal, (what) =>
          permission.assert({ sessionID, action: SEND_PERMISSION, resources: [what] }),
        ),
      }),
    }),
  );
  await permission.hook("evaluate", (request) => {
    if (request.action === SEND_PERMISSION && request.effect === "allow") request.effect = "ask";
  });
  await api.hook("prompt", async ({ sessionID, prompt }) => {
    const session = await conversations.follow(sessionID).catch(ignore);
    if (!session) return;
    session.runs.setWake(() => handOver(context, sessionID, session, "wake"));
    await handOver(context, sessionID, session, "user", prompt?.text).catch(ignore);
  });
  await tool.hook("execute.before", (call) => conversations.toolBegins(call.sessionID, call.tool, call.input));
  await tool.hook("execute.after", async (call) => {
    const { content, output } = call.result ?? {};
    const jobId = output?.status === "running" && (output.shellID ?? output.sessionID);
    if (jobId) conversations.jobBegan(call.sessionID, jobId, call.input);
    if (!Array.isArray(content)) return;
    const texts = (await conversations.toolRan(call.sessionID, call.tool, call.input).catch(ignore)) ?? [];
    call.result = { ...call.result, content: [...content, ...texts.map((text) => ({ type: "text", text }))] };
  });

  const lifetime = new AbortController();
  const listen = async (): Promise<void> => {
    for await (const event of context.event.subscribe(lifetime)) hear(conversations, event)?.catch(ignore);
  };
  listen().catch(ignore);
  return () => {
    lifetime.abort();
    return conversations.sessions.close();
  };
}

/** Puts the unread mail into the conversation, where a wake thereby starts a run. */
async function handOver(
  context: Context,
  sessionID: string,
  { runs }: AgentSession,
  by: "user" | "wake",
  prompt?: string,
): Promise<void> {
  const description = runs.headline;
  const text = await runs.prompted(by, prompt);
  try {
    if (text) await context.session.synthetic({ sessionID, text, description, resume: by === "wake" });
  } catch (error) {
    // No run has begun, so no event would end this one.
    if (by === "wake") await runs.ended("failed", { failure: failureOf(messageOf(error)) });
  }
}

/** A plugin can only write into the conversation, which must not prolong a run. */
async function tellPerson({ session }: Context, sessionID: string, text: string): Promise<void> {
  await session.wait({ sessionID });
  await session.synthetic({ sessionID, text: `[pi-intercom] ${text}`, description: text, resume: false });
}

function hear(conversations: Conversations, { type, data = {} }: Event): Promise<void> | undefined {
  const { form, sessionID: id = form?.sessionID ?? "", text = "", error, at, action, item } = data;
  if (/^(permission|form)\./.test(type)) {
    const title = action ? `Use ${action}?` : form?.fields?.[0]?.description;
    return conversations.noteDialog(id, /\.(asked|created)$/.test(type) ? { title } : undefined);
  }
  const session = conversations.sessions.find(id);
  if (!session) return undefined;
  if (type === "session.execution.succeeded") return conversations.runEnded(id, "finished");
  if (type === "session.execution.interrupted") return conversations.runEnded(id, "aborted");
  if (type === "session.execution.failed") return conversations.runEnded(id, "failed", mishapIn(error));
  if (type === "session.deleted") return conversations.end(id);
  if (type === "session.text.ended") session.conversation.said(text);
  if (type === "session.inbox.enqueued" || type === "session.tool.success") session.markers.read(JSON.stringify(data));
  if (type === "session.retry.scheduled") session.runs.noteRetry({ until: at, error: error?.message });
  if (type === "session.usage.updated") conversations.noteUsage(id, data);
  if (type === "session.step.started") session.runs.noteRetry(undefined);
  const { shellID, childID: endedJob = shellID } = item?.payload?.metadata ?? {};
  if (endedJob || type === "session.execution.started") session.runs.wentOn();
  if (endedJob) session.conversation.jobs.keepOnly((jobId) => jobId !== endedJob);
  return undefined;
}

function mishapIn({ message = "an error", status, retryAfterMs }: Partial<ProviderError> = {}): Mishap {
  return mishapOf(message, {
    status,
    headers: retryAfterMs ? { "retry-after": String(retryAfterMs / 1000) } : undefined,
  });
}
