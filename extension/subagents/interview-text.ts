import {
  answerable,
  formatResponses,
  type Interview,
  type InterviewResponse,
  labelsOf,
  type Question,
  REPLY_FORM,
} from "../../protocol/interview.ts";

/** The interview as the supervisor reads it, with an example of the reply. */
export function describeInterview(interview: Interview, note: string | undefined): string {
  const { title, description, questions } = interview;
  return [
    title && `Interview: ${title}`,
    description,
    note,
    questions.map(describeQuestion).join("\n"),
    REPLY_FORM,
    formatResponses(answerable(interview).map(exampleFor)),
  ]
    .filter(Boolean)
    .join("\n\n");
}

function describeQuestion(question: Question, index: number): string {
  const { id, type, context } = question;
  return [
    `${index + 1}. [${id}] (${type}) ${question.question}`,
    ...(context ? [`   Context: ${context}`] : []),
    ...labelsOf(question).map((label) => `   - ${label}`),
  ].join("\n");
}

function exampleFor(question: Question): InterviewResponse {
  const { id, type } = question;
  const labels = labelsOf(question);
  if (type === "multi") return { id, value: labels.slice(0, 2) };
  return { id, value: labels[0] ?? (type === "image" ? "<path or description of the image>" : "<your answer>") };
}
