// What the model is told about the tools. Every request pays for these words, so they are few.
import { IntercomParameters, SupervisorParameters } from "./parameters.ts";

export const INTERCOM = {
  name: "intercom",
  label: "Intercom",
  description:
    'Message other agent sessions. list: who is there. send: give its kind; kept if they are away. ask: wait for an answer; to "@user" reaches your user, even when away. reply: answer one. wait: for mail, or for `to`; "*" for all your tasks. peek: what `to` is doing. pending: open asks and tasks. status: a messageId in full. cancel: withdraw one. history: past messages. handover: send a summary of this session. stop, close: a worker. Peers do not see your ordinary text. Do not send thanks or acknowledgements.',
  promptSnippet: "Send to, ask or answer other sessions",
  parameters: IntercomParameters,
};

export const CONTACT_SUPERVISOR = {
  name: "contact_supervisor",
  label: "Contact supervisor",
  description:
    "Reach the session that delegated this task. need_decision: you are blocked; waits for the answer. interview_request: several questions at once; waits for structured answers. progress_update: news that changes the plan; does not wait. wait: go on waiting for an answer. Return your final result as usual, not through this tool.",
  promptSnippet: "Ask your supervisor when blocked, or tell it of a change of plan",
  parameters: SupervisorParameters,
};

/** MCP's annotations, which pi has too. Whatever grants permissions asks its user before each call of a tool that lacks them. */
export const HARMLESS = { destructiveHint: false, openWorldHint: false };

/** Using any other tool counts as work. */
export function isMessagingTool(name: string): boolean {
  return name === INTERCOM.name || name === CONTACT_SUPERVISOR.name;
}
