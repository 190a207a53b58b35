import { send } from "../../conversation/outgoing.ts";
import { required } from "../../conversation/tool/arguments.ts";
import { askAndWait, askOutcome } from "../../conversation/tool/ask.ts";
import type { Outcome, ToolCall } from "../../conversation/tool/call.ts";
import { checkArguments } from "../../conversation/tool/checker.ts";
import { SupervisorParameters } from "../../conversation/tool/parameters.ts";
import { deliveryOutcome, withLoopGuard } from "../../conversation/tool/send.ts";
import { IntercomError } from "../../protocol/errors.ts";
import { answerable, type Interview, parseInterview } from "../../protocol/interview.ts";
import type { Child } from "./child-env.ts";
import { type Reading, readInterviewReply } from "./interview-reply.ts";
import { describeInterview } from "./interview-text.ts";

const HEADLINES = {
  need_decision: "Subagent needs a supervisor decision.",
  interview_request: "Subagent requests a structured supervisor interview.",
  progress_update: "Subagent progress update.",
};

/** After this many corrections the child is given the reply as it is, so that the two cannot go round for ever. */
const MOST_CORRECTIONS = 3;

function report({ run, givenName }: Child, reason: keyof typeof HEADLINES, body: string): { text: string } {
  const lines = [HEADLINES[reason], `Run: ${run.runId}`, `Agent: ${run.agent}`, `Child index: ${run.index}`];
  if (givenName) lines.push(`Child intercom target: ${givenName}`);
  return { text: [...lines, "", body].join("\n") };
}

export async function contactSupervisor(call: ToolCall, input: unknown): Promise<Outcome> {
  const { session, signal } = call;
  const { supervisor } = session;
  if (!supervisor) throw new IntercomError("E_TARGET_NOT_FOUND", "This session has no supervisor.");
  const { child } = supervisor;
  const { reason, message, interview } = checkArguments(SupervisorParameters, input, "contact_supervisor");

  if (reason === "interview_request") {
    const questions = parseInterview(required(interview, `${reason} needs "interview", with its questions.`));
    return runInterview(call, child, await supervisor.find(signal), questions, message);
  }
  const content = report(child, reason, required(message, `${reason} needs "message".`));
  const to = await supervisor.find(signal);
  if (reason === "need_decision") {
    return askOutcome(session, await askAndWait(call, { to }, { content }, undefined), { as: "supervisor" });
  }
  const draft = withLoopGuard(session, { content });
  return deliveryOutcome(await send(session, { to }, draft), draft, "Progress update", `supervisor ${child.target}`);
}

/** A reply that does not fit is handed back as a new ask, which works for a supervisor of any kind. */
async function runInterview(
  call: ToolCall,
  child: Child,
  to: string,
  interview: Interview,
  note: string | undefined,
): Promise<Outcome> {
  const { session } = call;
  const deadline = Date.now() + session.settings.config.askTimeoutMs;
  let complaint = "";
  for (let corrections = 0; ; corrections++) {
    const content = report(child, "interview_request", complaint + describeInterview(interview, note));
    const ending = await askAndWait(call, { to }, { content, interview }, Math.max(1, deadline - Date.now()));
    if (ending.kind === "note") return askOutcome(session, ending, { as: "supervisor" });

    const reading = readInterviewReply(interview, ending.mail.message.content.text);
    if (reading.kind !== "faulty" || corrections === MOST_CORRECTIONS) {
      const { text, details } = askOutcome(session, ending, { as: "supervisor" });
      const verdict = verdictOn(interview, reading);
      return { text, trailer: verdict.trailer, details: { ...details, ...verdict.details } };
    }
    session.client.markRead(ending.mail.key);
    complaint = `Your reply could not be used: ${reading.fault}. The subagent is still waiting; correct it and reply again.\n\n`;
  }
}

function verdictOn(interview: Interview, reading: Reading): Pick<Outcome, "trailer" | "details"> {
  if (reading.kind === "prose") {
    return { trailer: "\n\n(The reply is prose. Treat any question that it does not settle as unanswered.)" };
  }
  if (reading.kind === "faulty") {
    return {
      trailer: `\n\n(The reply does not fit the interview: ${reading.fault.slice(0, 500)}.)`,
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
