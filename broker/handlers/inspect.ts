// Requests about any message of a scope. Its history is open to every program of the user's, so these are too.
import { IntercomError } from "../../protocol/errors.ts";
import { isMessageId, splitKey } from "../../protocol/messages.ts";
import type { HistoryEntry, Params, Results } from "../../protocol/requests.ts";
import type { MessageState } from "../../protocol/schemas/message.ts";
import { preview } from "../../util/text.ts";
import type { Hub } from "../hub.ts";
import { searchHistory } from "../mail/history.ts";
import type { Scope } from "../sessions/members.ts";

/** With its text and attachments uncut. */
export async function wholeMessage(
  hub: Hub,
  scope: Scope,
  { messageId, from }: Params<"message">,
): Promise<HistoryEntry> {
  const [entry] = await searchHistory(hub, scope, { messageId, senderId: from, limit: 1, whole: true });
  if (entry) return entry;
  throw new IntercomError(
    "E_MESSAGE_NOT_FOUND",
    `There is no message ${preview(messageId)}. Give its whole id or the last 8 characters. If you did, it was never stored, or has left the history.`,
  );
}

export async function statusOf(hub: Hub, scope: Scope, messageId: string): Promise<Results["status"]> {
  for (const member of scope.all()) {
    const live = member.outgoing.get(messageId);
    if (live) return { id: live.id, state: live.state, from: member.ref, to: live.to.ref };
    const recent = [...member.recentSends.values()].find(({ id }) => isMessageId(id, messageId));
    const to = recent && scope.party(recent.to);
    if (to)
      return {
        id: recent.id,
        state: member.outgoing.get(recent.id)?.state ?? recent.state,
        from: member.ref,
        to: to.ref,
      };
  }
  const { message, state, from, to } = await wholeMessage(hub, scope, { messageId });
  return { id: message.id, state, from, to };
}

/** A message of which nothing more is known has most likely been read. */
export function statesOf(scope: Scope, keys: string[]): MessageState[] {
  return keys.map((key) => {
    const { senderId = "", messageId = "" } = splitKey(key) ?? {};
    const sender = scope.party(senderId);
    return (sender?.outgoing.get(messageId) ?? sender?.recentSends.get(messageId))?.state ?? "read";
  });
}
