import * as v from "valibot";
import { messageOf } from "../../protocol/errors.ts";
import {
  answerable,
  type Interview,
  type InterviewResponse,
  labelsOf,
  type Question,
} from "../../protocol/interview.ts";
import { parse } from "../../protocol/parse.ts";

export type Reading =
  { kind: "prose" } | { kind: "structured"; responses: InterviewResponse[] } | { kind: "faulty"; fault: string };

const Reply = v.object({ responses: v.array(v.object({ id: v.pipe(v.string(), v.trim()), value: v.unknown() })) });

/** Fences are taken in pairs, so that the end of a block in another language is not mistaken for a start. */
function jsonPart(reply: string): string {
  const blocks = [...reply.matchAll(/```([^\s`{[]*)([\s\S]*?)```(?=\s|$|[.,])/g)];
  const block = blocks.find(([, language = ""]) => /^(json)?$/i.test(language));
  return (reply.trimStart().startsWith("{") ? reply : (block?.[2] ?? reply)).trim();
}

export function readInterviewReply(interview: Interview, reply: string): Reading {
  const json = jsonPart(reply);
  // "[done] go ahead" and a Markdown link are prose, though they begin like an array.
  if (!/^(\{|\[\s*[[\]{"])/.test(json)) return { kind: "prose" };
  try {
    const { responses } = parse(Reply, JSON.parse(json), "E_INVALID_ARGUMENT", "reply");
    const questions = answerable(interview);
    const checked = responses.map(({ id, value }, index) => {
      const question = questions.find((candidate) => candidate.id === id);
      if (!question) throw new Error(`"${id}" is not a question to answer. Use ${listOf(questions.map((q) => q.id))}`);
      if (responses.findIndex((other) => other.id === id) < index) throw new Error(`"${id}" is answered twice`);
      return { id, value: checkValue(question, value) };
    });
    return { kind: "structured", responses: checked };
  } catch (error) {
    return { kind: "faulty", fault: messageOf(error) };
  }
}

function checkValue(question: Question, value: unknown): InterviewResponse["value"] {
  const { id, type } = question;
  const labels = labelsOf(question);
  const option = (choice: unknown): string => {
    if (typeof choice === "string" && labels.includes(choice.trim())) return choice.trim();
    throw new Error(`${JSON.stringify(choice)} is not an option of "${id}". Use ${listOf(labels)}`);
  };
  if (type === "single") return option(value);
  if (type === "multi" && Array.isArray(value)) return value.map(option);
  if (type !== "multi" && typeof value === "string") return value;
  throw new Error(`The value for "${id}" must be ${type === "multi" ? "an array of options" : "a string"}`);
}

function listOf(words: string[]): string {
  return words.map((word) => JSON.stringify(word)).join(", ");
}
