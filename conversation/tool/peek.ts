import { describeActivity, describeTask } from "../../client/peek.ts";
import { IntercomError } from "../../protocol/errors.ts";
import { displayName, shortId } from "../../protocol/names.ts";
import type { Peek } from "../../protocol/requests.ts";
import type { Session } from "../../protocol/schemas/session.ts";
import { sameProject } from "../../system/project.ts";
import type { Conversation } from "../conversation.ts";
import type { Passage } from "../mail/budget.ts";
import { boldSafeName, plain } from "../mail/wording.ts";
import type { Arguments } from "./arguments.ts";
import type { Outcome, ToolCall } from "./call.ts";
import { requireAddress } from "./draft.ts";

/** What a model writes is for its own user, and for those that it works with. */
export function mayPeekAt({ client }: Conversation, session: Session): boolean {
  return sameProject(session, client.self) || client.givenTasks.some(({ to }) => to.id === session.id);
}

export function describePeek({ client }: Conversation, peek: Peek): Passage {
  const { session, tasks, lastWords } = peek;
  const lines = [
    `**${boldSafeName(session)}** · session ${shortId(session.id)} · ${describeActivity(peek, client.id)}`,
    ...tasks.filter(({ from }) => from.id === client.id).map((task) => `• ${describeTask(task, "of yours")}`),
  ];
  return withLastWords(lines.join("\n"), lastWords);
}

export function withLastWords(text: string, lastWords: string | undefined): Passage {
  if (!lastWords) return plain(text);
  return { before: `${text}\nIts last words:\n`, body: lastWords, after: "", isPeerText: true };
}

export async function peekAction({ conversation }: ToolCall, args: Arguments): Promise<Outcome> {
  requireAddress(args);
  const peek = await conversation.client.call("peek", { to: args.to, cwd: args.cwd });
  const peer = displayName(peek.session);
  if (mayPeekAt(conversation, peek.session)) return { text: [describePeek(conversation, peek)], details: { peer } };
  throw new IntercomError(
    "E_NOT_ALLOWED",
    `${peer} is in another project and has no open task of yours, so you may not peek at it. "list" shows its state.`,
  );
}
