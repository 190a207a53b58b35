// What the model is told about the tools. Every request pays for these words, so they are few.

const string = (description?: string) => ({ type: "string", description });

export const ACTIONS = ["list", "send", "ask", "reply", "pending", "status", "cancel", "history"] as const;
export const REASONS = ["need_decision", "interview_request", "progress_update"] as const;

export const INTERCOM = {
  name: "intercom",
  label: "Intercom",
  description:
    "Message other pi sessions on this machine. list: who is there. send: a note, kept if they are away. ask: wait for an answer. reply: answer an ask you received. pending: open asks. status: this connection, or a messageId. cancel: withdraw a messageId. history: your past messages. Peers do not see your ordinary text. Do not send thanks or acknowledgements.",
  promptSnippet: "Send to, ask or answer other local pi sessions",
  parameters: {
    type: "object",
    required: ["action"],
    properties: {
      action: { type: "string", enum: ACTIONS },
      to: string('Session name or id; "*" for all'),
      message: string(),
      attachments: {
        type: "array",
        items: {
          type: "object",
          required: ["type", "name"],
          properties: {
            type: { type: "string", enum: ["file", "snippet", "context"] },
            name: string(),
            content: string("Omit for a file: it is read from the path in name"),
            language: string(),
          },
        },
      },
      replyTo: string("Id of the message to answer"),
      messageId: string(),
      supersedes: string("Id of your message that this replaces"),
      cwd: string("Only sessions in this directory"),
      noWake: { type: "boolean", description: "Do not start a turn there" },
      timeoutMs: { type: "number" },
      query: string("Filters history"),
    },
  },
};

export const CONTACT_SUPERVISOR = {
  name: "contact_supervisor",
  label: "Contact supervisor",
  description:
    "Reach the session that delegated this task. need_decision: you are blocked; waits for the answer. interview_request: several questions at once; waits for structured answers. progress_update: news that changes the plan; does not wait. Return your final result as usual, not through this tool.",
  promptSnippet: "Ask your supervisor when blocked, or tell it of a change of plan",
  parameters: {
    type: "object",
    required: ["reason"],
    properties: {
      reason: { type: "string", enum: REASONS },
      message: string("The question or update; optional for an interview"),
      interview: {
        type: "object",
        description:
          '{ title?, description?, questions: [{ id, type: "single"|"multi"|"text"|"image"|"info", question, context?, options? }] }; options are for single and multi only',
        additionalProperties: true,
      },
    },
  },
};
