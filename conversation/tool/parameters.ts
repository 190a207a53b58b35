// The one declaration of the tools' parameters: what the model is shown, what is checked, and the types.
// Only pi supplies TypeBox, so the build replaces this module with the JSON that it evaluates to. Export only data.
import { type Static, Type } from "typebox";

const oneOf = <const T extends string[]>(...values: T) => Type.Unsafe<T[number]>({ type: "string", enum: values });
const text = (description?: string) => Type.Optional(Type.String(description ? { description } : {}));

export const IntercomParameters = Type.Object({
  action: oneOf(
    "list",
    "send",
    "ask",
    "reply",
    "wait",
    "peek",
    "pending",
    "status",
    "cancel",
    "history",
    "handover",
    "stop",
    "close",
  ),
  to: text('Name, id or "@project"; "*" for all projects'),
  message: text(),
  kind: Type.Optional(
    Type.Unsafe<"task" | "result" | "info">({
      type: "string",
      enum: ["task", "result", "info"],
      description: "task: you are told how it ends. result: ends a task you were given. info: neither",
    }),
  ),
  attachments: Type.Optional(
    Type.Array(
      Type.Object({
        type: oneOf("file", "snippet", "context"),
        name: Type.String(),
        content: text("Omit to read the file at name"),
        language: text(),
      }),
    ),
  ),
  replyTo: text("Id to answer"),
  messageId: text(),
  supersedes: text("Id of your message to replace"),
  start: Type.Optional(Type.Boolean({ description: "Start `to` if needed. Use when the user wants workers" })),
  cwd: text("Directory of `to`"),
  noWake: Type.Optional(Type.Boolean({ description: "Start no turn there" })),
  timeoutMs: Type.Optional(Type.Number()),
  query: text("Filters history"),
});

/** The added ones are left to the skill to mention, since few calls need them and every request would pay. */
export const AcceptedParameters = Type.Object({
  ...IntercomParameters.properties,
  openProjectPaneIfMissing: Type.Optional(Type.Boolean()),
  focus: Type.Optional(Type.Boolean()),
  retryOf: text(),
});
export type IntercomArguments = Static<typeof AcceptedParameters>;

export const SupervisorParameters = Type.Object({
  reason: oneOf("need_decision", "interview_request", "progress_update", "wait"),
  message: text("The question or update; optional for an interview"),
  interview: Type.Optional(
    Type.Unsafe<unknown>({
      type: "object",
      description:
        '{ title?, description?, questions: [{ id, type: "single"|"multi"|"text"|"image"|"info", question, context?, options? }] }; options are for single and multi only',
      additionalProperties: true,
    }),
  ),
});
export type SupervisorArguments = Static<typeof SupervisorParameters>;
