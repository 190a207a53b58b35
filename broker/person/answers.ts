// What the person does from wherever they are: answer a question, mark a note as seen, cancel a task.

import { IntercomError } from "../../protocol/errors.ts";
import { checkedSize, isMessageId } from "../../protocol/messages.ts";
import { displayName } from "../../protocol/names.ts";
import type { Need } from "../../protocol/person.ts";
import type { Answer, OpenTask, Params } from "../../protocol/requests.ts";
import { clip, oneLine, preview } from "../../util/text.ts";
import { accept } from "../handlers/send.ts";
import type { Hub } from "../hub.ts";
import { markRead, postNotice, previewOf } from "../mail/delivery.ts";
import type { LiveMail, Member, Scope } from "../sessions/members.ts";
import { successorOf } from "../sessions/seats.ts";
import { cancelTask } from "../tasks/cancelling.ts";
import { summariesOf } from "../tasks/lists.ts";
import { keepForWorkers, noteUserAnswers } from "../tasks/user-answers.ts";

/** How much of a question, and of its answer, a lead is shown. */
const QUOTED_CHARS = 1000;

/** `places` are the sessions whose needs can be meant. Throws `E_REPLY_TARGET` unless just one open need has that id. */
export function answerNeed(hub: Hub, places: Member[], params: Params<"answer">): Need | null | Promise<Need> {
  const { messageId, answer, isTyped = false } = params;
  const matches = places.flatMap((at) =>
    (at.needs?.open ?? []).filter(({ id }) => isMessageId(id, messageId)).map((need) => ({ at, need })),
  );
  const [{ at, need } = {}, another] = matches;
  if (another) throw new IntercomError("E_REPLY_TARGET", `Two questions have the id ${messageId}. Give the whole id.`);
  if (at?.machine && need) {
    if (answer) checkedSize({ ...answer, timestamp: 0 });
    return new Promise((resolve, reject) => {
      const done = (refusal?: IntercomError): void => (refusal ? reject(refusal) : resolve(need));
      hub.events.emit("answeringFar", at, { ...params, messageId: need.id }, done);
    });
  }
  if (need?.kind === "dialog") {
    const text = `A dialog can be answered only in the terminal of ${displayName(need.from)}.`;
    throw new IntercomError("E_REPLY_TARGET", text);
  }
  const mail = need && at?.scope.party(need.from.id)?.outgoing.get(need.id);
  if (need && mail && (need.kind === "note" || (mail.ask && answer))) {
    if (answer) reply(hub, mail, need, answer, isTyped);
    if (mail.to.isPerson) markRead(hub, mail);
    return need;
  }
  const isRepeat = ({ recentSends }: Member): boolean => recentSends.has(answer?.id ?? "");
  if (places.some((member) => isRepeat(member) || isRepeat(member.scope.person))) return null;
  throw new IntercomError(
    "E_REPLY_TARGET",
    `No open question has the id ${preview(messageId)}, so nothing was sent. It may have been answered or withdrawn. "pi-intercom answer" shows those that are open.`,
  );
}

/** The answer comes from whoever was asked, as it does from that session's own overlay. */
function reply(hub: Hub, mail: LiveMail, need: Need, answer: Answer, isTyped: boolean): void {
  const { to: asked, id: replyTo, key } = mail;
  const asker = successorOf(mail.from);
  const question = mail.ask && previewOf(hub, mail);
  const message = {
    ...answer,
    timestamp: hub.clock.now(),
    replyTo,
    question,
    byHand: true,
    noWake: isTyped || undefined,
  };
  accept(hub, asked, { to: asker }, { message });
  // An heir has the answer, and the ask is still its predecessor's.
  if (mail.ask) hub.ledger.update(mail, { ask: "closed" });
  if (need.kind === "note") return;
  asked.outlet?.notify({ type: "ask_changed", key, ask: undefined });

  const said = clip(answer.content.text, QUOTED_CHARS);
  const quote = {
    asker: displayName(asker.session),
    question: clip(need.text, QUOTED_CHARS),
    answer: said,
    isTyped: isTyped || undefined,
  };
  noteUserAnswers(hub.ledger, asker.heldTasks, [quote]);
  keepForWorkers(asker, quote, hub.clock.now());
  if (need.kind !== "unanswered") return;
  const text = `Your user has answered the ask from ${JSON.stringify(quote.asker)} (${JSON.stringify(question)}) by hand, so do not answer it again. The answer was: ${oneLine(said)}`;
  postNotice(hub, asked, { about: key, text, wake: false });
}

/** Ends an open task, whoever gave it, and tells its lead and its worker. */
export function cancelNamedTask(hub: Hub, scopes: Scope[], given: string): OpenTask {
  const [task, another] = [...hub.ledger.mail].filter(
    ({ isOpenTask, id, from }) => isOpenTask && isMessageId(id, given) && scopes.includes(from.scope),
  );
  const [summary] = task && !another ? summariesOf(hub, [task]) : [];
  if (!task || !summary) {
    const text = `No single open task has the id ${preview(given)}. "pi-intercom team" shows those that are open.`;
    throw new IntercomError("E_MESSAGE_NOT_FOUND", text);
  }
  cancelTask(hub, task, { by: "your user", tellsLead: true, wakesWorker: true });
  return summary;
}
