// What waits for the person, as one pi shows it. The asks that are put to this session it knows at first hand.

import type { Client } from "../../client/client.ts";
import type { OpenAsk } from "../../protocol/messages.ts";
import { gistOf, mailKey } from "../../protocol/messages.ts";
import type { Need } from "../../protocol/person.ts";
import { PERSON_SESSION, takesAnswer } from "../../protocol/person.ts";

/** The needs that are neither put to this session nor its own dialog. */
export function needsElsewhere({ needs, id }: Client): Need[] {
  return needs.filter(({ kind, from, to }) => (kind === "dialog" ? from : to)?.id !== id);
}

/** What the footer tells of. */
export function needsShownAt(client: Client): Need[] {
  const own = [...client.personAsks.values()].map((ask): Need => {
    const { from, message, state } = ask;
    return {
      kind: "question",
      id: message.id,
      at: message.timestamp,
      from,
      project: "",
      text: gistOf(ask),
      isAwaited: state === "waiting",
    };
  });
  return [...own, ...needsElsewhere(client)].filter(({ kind, isAwaited }) => isAwaited || kind === "note");
}

/** The questions among `needsElsewhere`, in the form in which the overlay and `/intercom reply` take an ask. */
export function questionsElsewhere(client: Client): OpenAsk[] {
  return needsElsewhere(client)
    .filter(takesAnswer)
    .map(({ id, at, from, text, isAwaited }) => ({
      key: mailKey(from.id, id),
      from: { ...PERSON_SESSION, name: undefined, model: "", ...from },
      message: { id, timestamp: at, content: { text }, expectsReply: true, human: true },
      state: isAwaited ? "waiting" : "late",
    }));
}
