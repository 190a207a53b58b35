import type { Draft } from "../../client/client.ts";
import { addressOf, describeOutsiders, everyoneElse, fanOut } from "../../client/mail/fan-out.ts";
import { type Address, groupOf } from "../../protocol/addresses.ts";
import { IntercomError } from "../../protocol/errors.ts";
import { describeUnsettled, hasArrived, shortMessageId } from "../../protocol/messages.ts";
import { displayName } from "../../protocol/names.ts";
import { meansPerson } from "../../protocol/person.ts";
import { PERSON } from "../../protocol/state.ts";
import { folded } from "../../util/folded.ts";
import type { Conversation } from "../conversation.ts";
import type { LoopGuard } from "../loop-guard.ts";
import { namedTasks, replyHint, stillWaiting } from "../mail/wording.ts";
import type { Delivery } from "../outgoing.ts";
import { senderNamed } from "../reply-rule.ts";
import type { Arguments } from "./arguments.ts";
import type { Outcome, ToolCall } from "./call.ts";
import { withTrailer } from "./call.ts";
import { destinationOf } from "./destination.ts";
import { draftOf, requireAddress } from "./draft.ts";

const MOST_REMINDERS = 3;
const STOPPED = "Loop guard: this exchange has gone on with no work in between, so this woke nobody. Stop here.";
const NARROWED = "Loop guard: a broadcast that answers a broadcast wakes only its sender. The others read it later.";

function muted(draft: Draft): Draft {
  return { ...draft, muted: true, noWake: true };
}

/** Counts the message, and takes its wake away once the exchange has gone on too long. An answer has no `address`. */
export function guarded({ client, guard, wakeCount }: Conversation, draft: Draft, address?: string): Draft {
  const { isOver, ...stamp } = guard.stamp(address);
  const stamped = { ...draft, ...stamp, wakes: wakeCount.count || undefined };
  // A task has only one result, so results cannot go on for ever, and its lead must not miss it.
  const endsTask =
    draft.kind === "result" &&
    client.heldTasks.some(({ isRead, from }) => isRead && [from.id, folded(from.name)].includes(address));
  return isOver && address !== undefined && !endsTask ? muted(stamped) : stamped;
}

export function deliveryOutcome(
  { outgoing, guard }: Conversation,
  delivery: Delivery,
  draft: Draft,
  what: string,
  whom?: string,
): Outcome {
  const { id, state, recipient } = delivery;
  return {
    text:
      describeWithId(outgoing.describe(delivery, what, whom, draft.kind), id) +
      (recipient.id === PERSON ? describeNote(draft) : describeKind(delivery, draft)) +
      describeSuperseded(delivery, draft),
    details: { messageId: id, state, delivered: hasArrived(state), peer: displayName(recipient) },
    ...(draft.muted && stopped(guard)),
  };
}

function describeNote({ noWake }: Draft): string {
  return `\nIt is a note for your user, who ${noWake ? "will find it" : "has been called"}. If you need an answer, use "ask".`;
}

/** What the message has opened or closed. */
function describeKind({ task, resultOf, isLateResult }: Delivery, { kind }: Draft): string {
  if (task)
    return kind
      ? "\nIt is a task: you will be told how it ends."
      : "\nIt was taken for a task: you will be told how it ends.";
  if (!resultOf) return kind === "result" ? "\nIt ended no task, since you hold none of that session's." : "";
  const tasks = namedTasks(resultOf);
  if (isLateResult) return `\nIt is the late result of ${tasks}, which had ended.`;
  return kind
    ? `\nIt is the result of ${tasks}, which is now done.`
    : `\nIt counts as the result of ${tasks}, unless you go on working.`;
}

function describeSuperseded({ superseded: state, recipient }: Delivery, { supersedes }: Draft): string {
  if (!state || !supersedes) return "";
  const [earlier, peer] = [`Your message ${shortMessageId(supersedes)}`, displayName(recipient)];
  if (state === "read") return `\n${earlier} had been read, so it was not withdrawn. ${peer} is told not to act on it.`;
  const unsettled = describeUnsettled(state, peer);
  return `\n${earlier} ${unsettled ? `is being replaced. ${unsettled}` : `is withdrawn: ${peer} will not read it.`}`;
}

function describeWithId(description: string, id: string): string {
  return `${description}\nId: ${shortMessageId(id)}`;
}

function stopped(guard: LoopGuard): Pick<Outcome, "trailer" | "endsRun"> {
  return { trailer: `\n${STOPPED}`, endsRun: guard.noteStop() };
}

/** A model that writes to someone else, or without `replyTo`, may believe that it has answered. */
export function withWhoStillWaits({ replies, reader }: Conversation, outcome: Outcome): Outcome {
  const lines = replies.waiting
    .filter(({ from }) => !reader.hasLeft(from))
    .slice(0, MOST_REMINDERS)
    .map((ask) => `\n${stillWaiting(ask)} This did not answer it. ${replyHint(ask.message.id)}`);
  return withTrailer(outcome, lines.join(""));
}

export async function sendAction({ conversation, signal }: ToolCall, args: Arguments): Promise<Outcome> {
  const { client, harness, outgoing, replies, tasks } = conversation;
  const address = requireAddress(args);
  const written = await draftOf(conversation, args);
  const answered = [...client.openAsks.values()].find(
    (ask) => ask.message.id === written.replyTo && args.to !== undefined && senderNamed(args.to, [ask]),
  );
  if (answered) {
    const draft = guarded(conversation, written);
    const delivery = await outgoing.send({ to: answered.from.id }, draft);
    replies.noteAnswered(answered);
    return deliveryOutcome(conversation, delivery, draft, "Message");
  }

  const draft = guarded(conversation, written, address);
  const destination = await destinationOf(conversation, args);
  if (!meansPerson(args.to)) await harness.approve(destination.label, draft, signal);
  const reached = await destination.reach(signal);
  const routing = { ...reached.address, worksFor: tasks.leads };
  const outcome = groupOf(args.to)
    ? await broadcast(conversation, draft, args)
    : deliveryOutcome(conversation, await outgoing.send(routing, draft), draft, "Message");
  return withWhoStillWaits(conversation, reached.annotate(outcome));
}

async function broadcast({ client, guard, outgoing }: Conversation, draft: Draft, group: Address): Promise<Outcome> {
  const { broadcast, wakes } = guard.stampBroadcast();
  const everyone = await everyoneElse(client, group);
  const woken = new Set(everyone.filter(({ id }) => !draft.muted && wakes(id)));
  const attempts = await fanOut(everyone, (session) =>
    outgoing.send(addressOf(session), { ...(woken.has(session) ? draft : muted(draft)), broadcast }),
  );
  const lines = attempts.map((attempt) =>
    "error" in attempt
      ? `Not sent to ${displayName(attempt.session)}: ${attempt.error.code}: ${attempt.error.message}`
      : describeWithId(outgoing.describe(attempt.result, "Message"), attempt.result.id) +
        describeKind(attempt.result, draft),
  );
  const [first] = attempts;
  if (first && "error" in first && attempts.every((attempt) => "error" in attempt)) {
    throw new IntercomError(first.error.code, lines.join("\n"));
  }
  return {
    text: lines.join("\n") + describeOutsiders(client, everyone),
    details: { messageIds: attempts.flatMap((attempt) => ("result" in attempt ? attempt.result.id : [])) },
    ...(woken.size < everyone.length && (woken.size === 0 ? stopped(guard) : { trailer: `\n${NARROWED}` })),
  };
}
