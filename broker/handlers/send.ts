import { errnoOf, IntercomError, messageOf } from "../../protocol/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { checkedSize } from "../../protocol/messages.ts";
import { describeMove, displayName, whereElse } from "../../protocol/names.ts";
import { meansPerson } from "../../protocol/person.ts";
import type { Confirmation, Params } from "../../protocol/requests.ts";
import type { Message, MessageState } from "../../protocol/schemas/message.ts";
import { formatBytes } from "../../util/text.ts";
import type { Hub } from "../hub.ts";
import type { FarTag } from "../journal/records.ts";
import { type Change, CLOSED, fingerprintOf } from "../ledger.ts";
import { refuseCycle } from "../mail/asks.ts";
import { post, previewOf } from "../mail/delivery.ts";
import {
  canBeWithdrawn,
  isConnected,
  isForSession,
  isReachable,
  type LiveMail,
  type Member,
} from "../sessions/members.ts";
import { couldHaveMeant, nextInTerminal, type Recipient, recipientOf } from "../sessions/recipients.ts";
import { noteRemovedFolders, refuseTaskIfFolderIsRemoved } from "../sessions/removed-folders.ts";
import { successorOf } from "../sessions/seats.ts";
import { checkRoomForTask, marksFor, meaningFor } from "../tasks/accepting.ts";
import { doneWith, endTasks } from "../tasks/endings.ts";
import { takeForWorker } from "../tasks/user-answers.ts";
import { findSent } from "./lookup.ts";

export function send(hub: Hub, from: Member, params: Params<"send">): Confirmation | Promise<Confirmation> {
  const { message } = params;
  const repeated = confirmAgain(hub, from, params);
  if (repeated) return repeated;
  if (message.supersedes === undefined) return accept(hub, from, findRecipient(hub, from, params), params);

  const replaced = from.outgoing.get(message.supersedes);
  return findSent(hub, from, message.supersedes).then((earlier) => {
    const recipient = findRecipient(hub, from, params);
    const { to } = recipient;
    const earlierRecipient = earlier && from.scope.party(earlier.to.id);
    if (!earlierRecipient || successorOf(earlierRecipient) !== successorOf(to)) {
      throw new IntercomError(
        "E_SUPERSEDE_TARGET",
        `This session sent no message ${message.supersedes} to ${displayName(to.session)}. Check the id in the history, or send without "supersedes".`,
      );
    }
    // A reconnected sender may have repeated the request while the history was being searched.
    const confirmed = confirmAgain(hub, from, params) ?? accept(hub, from, recipient, params);
    return { ...confirmed, superseded: replaced?.state ?? earlier.state };
  });
}

function findRecipient(hub: Hub, from: Member, params: Params<"send">): Recipient {
  if (meansPerson(params.to)) return { to: from.scope.person };
  try {
    return recipientOf(from, params);
  } catch (error) {
    if (errnoOf(error) !== "E_TARGET_NOT_FOUND") throw error;
    const remarks = [messageOf(error)];
    hub.events.emit("notFound", params.to ?? "", remarks);
    throw new IntercomError("E_TARGET_NOT_FOUND", remarks.join(" "));
  }
}

/** The answer to a resend, or undefined for a new message. */
function confirmAgain(hub: Hub, from: Member, params: Params<"send">): Confirmation | undefined {
  const { message } = params;
  const mail = from.outgoing.get(message.id);
  const recent = from.recentSends.get(message.id);
  if (!mail && !recent) return undefined;

  const stored = recent ? undefined : mail && hub.store.read(mail.place)?.message;
  const to = mail?.to ?? from.scope.party(recent?.to ?? "");
  const isSame = (stored ? fingerprintOf(stored) : recent?.fingerprint) === fingerprintOf(message);
  if (!to || !isSame || !couldHaveMeant(from, params, to)) {
    throw new IntercomError(
      "E_MESSAGE_ID_REUSE",
      `The id ${message.id} was used for another message or another recipient. Use a new id.`,
    );
  }
  const { task, resultOf, isLateResult } = (mail && hub.store.read(mail.place)?.message) ?? {};
  return { ...confirmation(message.id, mail?.state ?? recent?.state ?? "queued", to), task, resultOf, isLateResult };
}

function confirmation(id: string, state: MessageState, to: Member): Confirmation {
  const [connected, movedTo, linkFault] = [isConnected(to), nextInTerminal(to)?.ref, to.machine?.fault];
  return { id, state, recipient: to.shown, connected, movedTo, linkFault };
}

/** `far` is given for a message from another machine. */
export function accept(
  hub: Hub,
  from: Member,
  { to, spelling }: Recipient,
  params: Params<"send">,
  far?: FarTag,
): Confirmation {
  const { to: written, message, blocking } = params;
  const answered = askAnsweredBy(from, to, message);
  const replaced = from.outgoing.get(message.supersedes ?? "");
  message.crossed = crossedBy(from, to, message)?.id ?? (far && message.crossed);
  message.ending = message.paused = message.worker = message.missed = undefined;
  if (to.isPerson) Object.assign(message, { human: message.expectsReply, kind: undefined });
  // Another machine has judged its own mail, and sends the endings of tasks apart.
  const meaning = far ? undefined : meaningFor(hub.ledger, { from, to }, params, answered !== undefined);
  if (meaning) Object.assign(message, marksFor(meaning));
  if (meaning?.kind === "task") checkRoomForTask({ from, to });
  noteRemovedFolders(hub, [to]);
  if (message.task) refuseTaskIfFolderIsRemoved(to);
  const bytes = checkedSize(message);
  hub.events.emit("accepting", { from, to, message, bytes, written });
  checkRoom(to, bytes, answered);
  if (message.expectsReply) checkAsk(from, to, blocking, answered);
  if (message.human && !to.session.hasPerson) {
    throw new IntercomError(
      "E_TARGET_UNABLE",
      `Nobody can answer by hand at ${displayName(to.session)}. Ask a pi session that has a terminal and a current pi-intercom.`,
    );
  }

  if (from.userAnswers && (message.task || from.givenTasks.some((task) => task.to === to)))
    message.userAnswers ??= takeForWorker(from, to, hub.clock.now());

  const changes: [LiveMail, Change][] = [];
  if (answered) changes.push([answered, { ask: "closed" }]);
  if (replaced) changes.push([replaced, { ...CLOSED, state: canBeWithdrawn(replaced) ? "superseded" : undefined }]);
  const done = meaning?.kind === "result" && meaning.isSure ? meaning.tasks : [];
  for (const task of done) if (!task.from.machine) changes.push([task, doneWith(message.id)]);
  if (answered?.ask === "late") message.question ??= previewOf(hub, answered);

  const mail = post(hub, { from, to, message, bytes, address: spelling, blocking, far, changes });
  if (to.isPerson) mail.markReceived();
  for (const task of done.filter(({ isOpenTask }) => isOpenTask))
    endTasks(hub, [task], from, { outcome: "reported", reason: "it has given the result", resultId: message.id });
  if (meaning?.kind === "late-result") hub.ledger.noteLateResult(meaning.task, message.id);
  const { task, resultOf, isLateResult } = message;
  return { ...confirmation(mail.id, mail.state, to), task, resultOf, isLateResult };
}

/** A message from the recipient that the sender has not read, other than the one that it answers. */
function crossedBy(from: Member, to: Member, { replyTo }: Message): LiveMail | undefined {
  for (const mail of from.incoming.values()) {
    if (mail.from === to && mail.id !== replyTo && !mail.isTakenUp && isForSession(mail)) return mail;
  }
  return undefined;
}

function askAnsweredBy(from: Member, to: Member, { replyTo = "", byHand }: Message): LiveMail | undefined {
  const ask = to.outgoing.get(replyTo);
  if (!ask?.ask) return undefined;
  if (ask.standing.human && !byHand) {
    throw new IntercomError(
      "E_REPLY_TARGET",
      `Ask ${replyTo} was put to a person, and only an answer by hand closes it.`,
    );
  }
  // Another machine has checked its own answer, and knows who has inherited the ask there.
  if (ask.to === from || (from.machine && from.machine === ask.to.machine)) return ask;
  throw new IntercomError(
    "E_REPLY_TARGET",
    `Ask ${replyTo} was put to ${displayName(ask.to.session)}, and only that session can answer it. Send an ordinary message instead.`,
  );
}

function checkRoom(to: Member, bytes: number, answered: LiveMail | undefined): void {
  // A blocked asker cannot empty its mailbox, so the answer that frees it always fits.
  if (answered?.ask === "waiting") return;
  if (to.load.messages >= LIMITS.unreadMessages || to.load.bytes + bytes > LIMITS.unreadBytes) {
    throw new IntercomError(
      "E_MAILBOX_FULL",
      `${displayName(to.session)} has ${to.load.messages} unread messages (${formatBytes(to.load.bytes)}) and no room for this one. Wait until it has read some, or cancel earlier ones.`,
    );
  }
}

function checkAsk(from: Member, to: Member, blocking: boolean | undefined, answered: LiveMail | undefined): void {
  // A far asker has been told that its ask is stored, so it learns of this as of a target that has just left.
  if (!isReachable(to) && !from.machine) {
    throw new IntercomError(
      "E_TARGET_DISCONNECTED",
      `${displayName(to.session)}${whereElse(to.session, from.session.cwd)} is not connected, so it cannot answer. Use send to leave it a message.${describeMove(nextInTerminal(to)?.ref)}`,
    );
  }
  if (from.asks.size >= LIMITS.openAsksPerSession) {
    throw new IntercomError("E_TOO_MANY_ASKS", `This session has ${from.asks.size} asks open. Cancel some first.`);
  }
  if (blocking) refuseCycle(from, to, answered);
}
