import type { Draft } from "../../client/client.ts";
import { required } from "../../conversation/tool/arguments.ts";
import { askAndWait, guardAsk } from "../../conversation/tool/ask.ts";
import type { Outcome, ToolCall } from "../../conversation/tool/call.ts";
import { withTrailer } from "../../conversation/tool/call.ts";
import { checkArguments, describeLeftOut } from "../../conversation/tool/checker.ts";
import { type SupervisorArguments, SupervisorParameters } from "../../conversation/tool/parameters.ts";
import { deliveryOutcome, guarded } from "../../conversation/tool/send.ts";
import type { WaitWording } from "../../conversation/tool/wait-results.ts";
import { waitOutcome } from "../../conversation/tool/wait-results.ts";
import type { Question } from "../../conversation/waits/wait-end.ts";
import type { Ended } from "../../conversation/waits/waits.ts";
import { IntercomError } from "../../protocol/errors.ts";
import { answerable, type Interview, parseInterview } from "../../protocol/interview.ts";
import { startOf } from "../../util/characters.ts";
import type { Child } from "./child-env.ts";
import { type Reading, readInterviewReply } from "./interview-reply.ts";
import { describeInterview } from "./interview-text.ts";
import type { Supervisor } from "./supervisor.ts";

const HEADLINES = {
  need_decision: "Subagent needs a supervisor decision.",
  interview_request: "Subagent requests a structured supervisor interview.",
  progress_update: "Subagent progress update.",
};
const WORDING: WaitWording = { waitCall: 'contact_supervisor({ reason: "wait" })', as: "supervisor" };

/** After this many corrections the child is given the reply as it is, so that the two cannot go round for ever. */
const MOST_CORRECTIONS = 3;

function report({ run, givenName }: Child, reason: keyof typeof HEADLINES, body: string): { text: string } {
  const lines = [HEADLINES[reason], `Run: ${run.runId}`, `Agent: ${run.agent}`, `Child index: ${run.index}`];
  if (givenName) lines.push(`Child intercom target: ${givenName}`);
  return { text: [...lines, "", body].join("\n") };
}

export async function contactSupervisor(
  call: ToolCall,
  supervisor: Supervisor | undefined,
  input: unknown,
): Promise<Outcome> {
  if (!supervisor) throw new IntercomError("E_TARGET_NOT_FOUND", "This session has no supervisor.");
  const { args, unknown } = checkArguments(SupervisorParameters, input, "contact_supervisor");
  const { reason, message, interview } = args;
  if (interview && reason !== "interview_request") unknown.push("interview");
  if (message && reason === "wait") unknown.push("message");
  const outcome = await contact(call, supervisor, args);
  return withTrailer(outcome, describeLeftOut(unknown, reason));
}

async function contact(call: ToolCall, supervisor: Supervisor, args: SupervisorArguments): Promise<Outcome> {
  const { conversation, signal } = call;
  const { child } = supervisor;
  const { reason, message, interview } = args;
  if (reason === "wait") return waitOn(call, supervisor);

  if (reason === "interview_request") {
    const questions = parseInterview(required(interview, `${reason} needs "interview", with its questions.`));
    return ask(call, supervisor, {
      content: report(child, reason, describeInterview(questions, message)),
      interview: questions,
    });
  }
  const content = report(child, reason, required(message, `${reason} needs "message".`));
  if (reason === "need_decision") return ask(call, supervisor, { content });

  const to = await supervisor.find(signal);
  const draft = guarded(conversation, { content }, to);
  const delivery = await conversation.outgoing.send({ to }, draft);
  supervisor.reached(delivery.recipient);
  return deliveryOutcome(conversation, delivery, draft, "Progress update", `supervisor ${child.target}`);
}

async function ask(call: ToolCall, supervisor: Supervisor, draft: Draft): Promise<Outcome> {
  const to = await supervisor.find(call.signal);
  const stamp = guardAsk(call.conversation, to);
  if ("text" in stamp) return stamp;
  const { end, question } = await askAndWait(call, { to }, { ...draft, ...stamp }, undefined);
  if (question) supervisor.reached(question.target);
  return conclude(call, supervisor, end, question);
}

/** An answer that comes alone is treated as if the wait for it had never been broken. */
async function waitOn(call: ToolCall, supervisor: Supervisor): Promise<Outcome> {
  const { conversation, signal } = call;
  const { harness, inbox, waits } = conversation;
  const end = await waits.until({ kind: "mail" }, harness.settings().config.askTimeoutMs, signal);
  const [mail, more] = inbox.ahead;
  if (end.kind === "interrupted" && mail?.answers && !more && inbox.holds(mail.key) && supervisor.is(mail.from)) {
    return conclude(call, supervisor, { kind: "answer", ask: mail.answers, mail }, undefined);
  }
  return waitOutcome(conversation, end, waits.questions, { waitCall: WORDING.waitCall, wantsAnyMail: true });
}

/** A reply that does not fit its interview is handed back as a new ask, which works for a supervisor of any kind. */
async function conclude(
  call: ToolCall,
  supervisor: Supervisor,
  end: Ended,
  question: Question | undefined,
  corrections = 0,
): Promise<Outcome> {
  const { conversation } = call;
  const outcome = (): Promise<Outcome> => waitOutcome(conversation, end, question ? [question] : [], WORDING);
  if (end.kind !== "answer" || end.ask.interview === undefined) return outcome();

  const { ask: asked, mail } = end;
  const interview = parseInterview(asked.interview);
  const reading = readInterviewReply(interview, mail.message.content.text);
  if (reading.kind !== "faulty" || corrections === MOST_CORRECTIONS) {
    const { text, details } = await outcome();
    const remarks = remarksOn(interview, reading);
    return { text, trailer: remarks.trailer, details: { ...details, ...remarks.details } };
  }
  conversation.discard(mail.key);
  const complaint = `Your reply could not be used: ${reading.fault}. The subagent is still waiting; correct it and reply again.`;
  const content = report(
    supervisor.child,
    "interview_request",
    `${complaint}\n\n${describeInterview(interview, undefined)}`,
  );
  const again = await askAndWait(
    call,
    { to: mail.from.id },
    { content, interview, hops: asked.hops, thread: asked.thread },
    undefined,
  );
  return conclude(call, supervisor, again.end, again.question, corrections + 1);
}

function remarksOn(interview: Interview, reading: Reading): Pick<Outcome, "trailer" | "details"> {
  if (reading.kind === "prose") {
    return { trailer: "\n\n(The reply is prose. Treat any question that it does not settle as unanswered.)" };
  }
  if (reading.kind === "faulty") {
    return {
      trailer: `\n\n(The reply does not fit the interview: ${startOf(reading.fault, 500)}.)`,
      details: { structuredReplyParseError: reading.fault },
    };
  }
  const { responses } = reading;
  const unanswered = answerable(interview).filter(({ id }) => !responses.some((response) => response.id === id));
  return {
    trailer: unanswered.length > 0 ? `\n\nUnanswered questions: ${unanswered.map(({ id }) => id).join(", ")}` : "",
    details: { structuredReply: { responses } },
  };
}
