import * as v from "valibot";
import { IntercomError } from "./errors.ts";
import { parse } from "./parse.ts";

const Trimmed = v.pipe(v.string("must be a string"), v.trim());
const Filled = v.pipe(Trimmed, v.nonEmpty("must not be blank"));

const Option = v.union([Filled, v.looseObject({ label: Filled })], "must be a string or an object with a label");

const Question = v.looseObject({
  id: Filled,
  type: v.picklist(["single", "multi", "text", "image", "info"], "must be single, multi, text, image or info"),
  question: Filled,
  context: v.optional(Trimmed),
  options: v.optional(v.array(Option, "must be an array")),
});
export type Question = v.InferOutput<typeof Question>;

const Interview = v.looseObject({
  title: v.optional(Trimmed),
  description: v.optional(Trimmed),
  questions: v.pipe(v.array(Question, "must be an array"), v.nonEmpty("must hold at least one question")),
});
export type Interview = v.InferOutput<typeof Interview>;

export interface InterviewResponse {
  id: string;
  value: string | string[];
}

/** Throws `E_INVALID_ARGUMENT` with the path of the first fault. Unknown fields are kept. */
export function parseInterview(input: unknown): Interview {
  const interview = parse(Interview, input, "E_INVALID_ARGUMENT", "interview");
  const ids = new Set<string>();
  for (const [index, { id, type, options }] of interview.questions.entries()) {
    const fault = (text: string): IntercomError =>
      new IntercomError("E_INVALID_ARGUMENT", `interview.questions[${index}].${text}`);
    const hasChoices = type === "single" || type === "multi";
    if (ids.has(id)) throw fault(`id: must be unique, but "${id}" is used twice`);
    if (hasChoices && !options?.length) throw fault(`options: a ${type} question needs at least one`);
    if (!hasChoices && options) throw fault("options: only single and multi questions take them");
    ids.add(id);
  }
  return interview;
}

export function labelsOf({ options = [] }: Question): string[] {
  return options.map((option) => (typeof option === "string" ? option : option.label));
}

export function answerable({ questions }: Interview): Question[] {
  return questions.filter(({ type }) => type !== "info");
}

/** Begins the part of an interview's text that tells a model how to reply. */
export const REPLY_FORM =
  "Reply with JSON in this form, using the options' exact labels. Leave out what you cannot answer.";

export function withoutReplyForm(text: string): string {
  return text.split(REPLY_FORM, 1).join().trimEnd();
}

export function formatResponses(responses: InterviewResponse[]): string {
  return `\`\`\`json\n${JSON.stringify({ responses }, null, 2)}\n\`\`\``;
}
