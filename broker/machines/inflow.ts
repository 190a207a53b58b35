import { asIntercomError, IntercomError } from "../../protocol/errors.ts";
import type { FarFrames, FarStatus } from "../../protocol/far-frames.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { parse } from "../../protocol/parse.ts";
import { Message } from "../../protocol/schemas/message.ts";
import { clip, oneLine } from "../../util/text.ts";
import { cancel } from "../handlers/cancel.ts";
import { accept } from "../handlers/send.ts";
import type { Hub } from "../hub.ts";
import { changeAsk, failAsk, giveUp, noteExcuse, resume } from "../mail/asks.ts";
import { announceChange, expire, markRead, markReceived } from "../mail/delivery.ts";
import { answerNeed } from "../person/answers.ts";
import { isReachable, type LiveMail, type Member } from "../sessions/members.ts";
import { successorOf } from "../sessions/seats.ts";
import { endNamedTasks, endTasks } from "../tasks/endings.ts";
import { findFar, putFar, setLeftAt } from "./far-sessions.ts";
import type { Machine } from "./machine.ts";
import type { Machines } from "./machines.ts";
import type { Outflow } from "./outflow.ts";

export interface FarEnd {
  hub: Hub;
  machines: Machines;
  machine: Machine;
  outflow: Outflow;
}

export function begin({ hub, machines, machine, outflow }: FarEnd, { journal }: FarFrames["begin"]): void {
  if (journal !== machine.journal) {
    const isWiped = machine.journal !== "";
    // It may have been linked under another name before.
    const twins = machines.all.filter((other) => other.journal === journal);
    const [taken, ended] = [
      Math.max(0, ...twins.map((twin) => twin.taken)),
      twins.flatMap((twin) => [...twin.ended.values()]),
    ];
    machines.save(machine, { journal, taken, ended, inDoubtUpTo: isWiped ? machines.lastNumber : 0 });
    for (const each of isWiped ? machine.outgoing.values() : []) if (!each.isUnread) failAsk(hub, each);
    for (const task of isWiped ? [...machine.outgoing.values()].filter(({ isTakenUp }) => isTakenUp) : []) {
      const reason = `${machine.name} has lost its record of it`;
      endTasks(hub, [task], task.to, { outcome: "failed", reason });
    }
  }
  outflow.summarise();
}

export function sessions({ hub, machine }: FarEnd, { sessions: told, isWhole }: FarFrames["sessions"]): void {
  const members = new Set(told.map((each) => putFar(hub, machine, each)));
  for (const member of isWhole ? machine.members : []) {
    if (members.has(member)) continue;
    setLeftAt(hub, member, member.leftAt ?? hub.clock.now());
    member.needs = undefined;
    if (member.incoming.size + member.outgoing.size === 0) hub.ledger.forget(member);
  }
}

/** Takes each number once, and never one before its predecessor. Throws `E_STORAGE`, and the message is sent again. */
export function mail(end: FarEnd, frame: FarFrames["mail"]): void | Promise<void> {
  const { hub, machine } = end;
  const { journal, number, after, oldest, withdraws } = frame;
  const taken = journal === machine.journal ? machine.taken : 0;
  if (number <= taken || after > taken) return;
  for (const old of machine.ended.keys()) {
    if (old >= oldest) break;
    machine.ended.delete(old);
  }

  const from = findFar(hub, machine, frame.from) ?? putFar(hub, machine, frame.from);
  if (from && withdraws !== undefined) {
    const done = (): void => passOver(end, frame, { state: "read" });
    return cancel(hub, from, withdraws).then(done, (error: unknown) => {
      if (asIntercomError(error).code === "E_STORAGE") throw error;
      done();
    });
  }
  if (frame.message === undefined) return passOver(end, frame, { state: "cancelled" });
  try {
    deliver(end, from, frame);
  } catch (cause) {
    const { code, message } = asIntercomError(cause);
    if (code === "E_STORAGE") throw cause;
    passOver(end, frame, { state: "expired", fault: { code, reason: oneLine(message, 1000) } });
  }
}

function deliver(end: FarEnd, from: Member | undefined, frame: FarFrames["mail"]): void {
  const { hub, machine } = end;
  const { journal, number, ageMs, ask, blocking } = frame;
  if (!from)
    throw new IntercomError(
      "E_TOO_MANY_SESSIONS",
      "The sender's id is too long or taken, or its machine has too many sessions.",
    );
  const to = from.scope.byId(frame.to);
  if (!to || to.machine) throw new IntercomError("E_TARGET_NOT_FOUND", "That session is no longer known there.");
  const message = parse(Message, frame.message, "E_INVALID_MESSAGE", "message");
  if (!machine.vouchesByHand) message.userAnswers = undefined;
  if (message.ending) {
    endNamedTasks(hub, to, from, message.ending, {
      wholeWords: clip(message.content.text, LIMITS.resultChars) || undefined,
      userAnswers: message.userAnswers,
    });
    passOver(end, frame, { state: "read" });
    return;
  }
  if (from.outgoing.has(message.id))
    throw new IntercomError("E_MESSAGE_ID_REUSE", "Its id is that of an unread message.");
  if (message.human && !machine.vouchesByHand)
    throw new IntercomError("E_TARGET_UNABLE", "Its link was added there without --by-hand.");
  Object.assign(message, {
    timestamp: hub.clock.now() - ageMs,
    byHand: (machine.vouchesByHand && message.byHand) || undefined,
    crossMachine: undefined,
  });

  accept(hub, from, { to: successorOf(to) }, { message, blocking }, { number, journal });
  const stored = machine.incoming.get(number);
  if (!stored?.ask) return;
  const canWait = !machine.isLost && (stored.to.outlet || stored.to.grace);
  if (!ask) changeAsk(hub, stored, { ask: "closed" });
  else if (ask === "late" || !canWait) changeAsk(hub, stored, { ask: "late" });
}

/** Uses up the number of a message that is not stored. */
function passOver(
  { machines, machine, outflow }: FarEnd,
  { journal, number }: FarFrames["mail"],
  ending: Omit<FarStatus, "number">,
): void {
  const status = { number, ...ending };
  machines.save(machine, { journal, taken: number, ended: status.state === "read" ? [] : [status] });
  outflow.report(status);
}

export function stop({ hub, machine }: FarEnd, { scope, to, by, leadId }: FarFrames["stop"]): void {
  const member = hub.ledger.scopeLike(scope)?.byId(to);
  // One that the carrier has held during an outage was meant for an earlier run.
  if (machine.fault === undefined && member?.session.canStop)
    member.outlet?.notify({
      type: "stop",
      by: `${by} on ${machine.name}`,
      leadId: leadId && `${leadId}@${machine.name}`,
    });
}

export function answer({ hub, machine, outflow }: FarEnd, { token, scope, to, ...params }: FarFrames["answer"]): void {
  const member = hub.ledger.scopeLike(scope)?.byId(to);
  try {
    if (!machine.vouchesByHand) throw new IntercomError("E_NOT_ALLOWED", "Its link was added there without --by-hand.");
    void answerNeed(hub, member && !member.machine ? [member] : [], params);
    outflow.say({ type: "answered", token });
  } catch (error) {
    const { code, message } = asIntercomError(error);
    outflow.say({ type: "answered", token, fault: { code, reason: oneLine(message, 1000) } });
  }
}

export function asks({ hub, machine, outflow }: FarEnd, { journal, asks: told, upTo }: FarFrames["asks"]): void {
  const byNumber = new Map(told.map((each) => [each.number, each]));
  const numbers =
    upTo === undefined ? byNumber.keys() : [...machine.incoming.keys()].filter((number) => number <= upTo);
  for (const number of numbers) {
    const mail = machine.incoming.get(number);
    if (!mail?.ask) continue;
    const { ask, blocking = false } = (mail.standing.far?.journal === journal && byNumber.get(number)) || {};
    if (!ask) giveUp(hub, mail);
    else if (ask === "late" && mail.ask === "waiting") changeAsk(hub, mail, { ask });
    else if (ask === "waiting" && !machine.isLost && (isReachable(mail.to) || mail.to.grace))
      resume(hub, mail, blocking);
    else if (ask === "waiting") outflow.mailChanged(mail);
  }
}

export function status({ hub, machine, outflow }: FarEnd, frame: FarFrames["status"]): void {
  const isOurs = frame.journal === hub.store.id;
  const told = isOurs ? frame.mail : [];
  for (const each of told) {
    machine.confirmed = Math.max(machine.confirmed, each.number);
    const mail = machine.outgoing.get(each.number);
    if (mail) apply(hub, machine, mail, each);
  }
  if (frame.taken === undefined) return;

  const taken = isOurs ? frame.taken : 0;
  const unread = new Set(told.map(({ number }) => number));
  machine.confirmed = taken;
  for (const [number, mail] of machine.outgoing) {
    if (number <= taken && !unread.has(number)) apply(hub, machine, mail, { number, state: "read" });
  }
  outflow.sendAbove(taken);
}

function apply(
  hub: Hub,
  machine: Machine,
  mail: LiveMail,
  { number, state, begun = false, stall, hasLeft, fault }: FarStatus,
): void {
  if (state === "received") markReceived(hub, mail);
  else if (state === "read") markRead(hub, mail);
  else if (state !== "queued" && mail.isUnread) end(hub, mail, state, fault, number > machine.inDoubtUpTo);
  mail.markBegunElsewhere(begun);
  if (mail.ask) noteExcuse(hub, mail, stall);
  if (hasLeft) failAsk(hub, mail);
}

function end(hub: Hub, mail: LiveMail, state: FarStatus["state"], fault: FarStatus["fault"], isSure: boolean): void {
  const asker = mail.ask === "waiting" ? mail.from.outlet : undefined;
  if (fault && asker) asker.notify({ type: "ask_failed", messageId: mail.id, ...fault });
  if (state === "cancelled" || state === "superseded" || (fault && asker && isSure)) {
    const change = {
      state: state === "cancelled" || state === "superseded" ? state : "expired",
      ask: "closed",
    } as const;
    hub.ledger.update(mail, change);
    announceChange(hub, mail, change);
  } else {
    const why = fault
      ? `its machine refused it (${oneLine(fault.reason, 1000)})`
      : "it had waited too long on its machine";
    expire(hub, mail, why, isSure);
  }
}
