import { describe, expect, test } from "vitest";
import { readInterviewReply } from "../../../extension/subagents/interview-reply.ts";
import { describeInterview } from "../../../extension/subagents/interview-text.ts";
import { pickSupervisor } from "../../../extension/subagents/supervisor.ts";
import { parseInterview } from "../../../protocol/interview.ts";
import { INTERVIEW } from "../../support/subagents.ts";

describe("an interview", () => {
  const text = { id: "a", type: "text", question: "Why?" };
  test.each([
    [{}, "interview.questions: is required"],
    [{ questions: [] }, "interview.questions: must hold at least one"],
    [{ title: 1, questions: [text] }, "interview.title: must be a string"],
    [{ questions: [text, { ...text, id: " a " }] }, "interview.questions[1].id: must be unique"],
    [{ questions: [{ ...text, question: " " }] }, "interview.questions[0].question: must not be blank"],
    [{ questions: [{ ...text, type: "essay" }] }, "interview.questions[0].type: must be single"],
    [{ questions: [{ ...text, options: [] }] }, "interview.questions[0].options: only single and multi"],
    [{ questions: [{ ...text, type: "multi" }] }, "interview.questions[0].options: a multi question needs"],
    [{ questions: [{ ...text, type: "single", options: ["x", {}] }] }, "interview.questions[0].options[1]"],
  ])("%j is refused with its path", (input, fault) => {
    expect(() => parseInterview(input)).toThrow(fault);
  });

  test("keeps unknown fields, and shows an example that is itself a valid reply", () => {
    const interview = parseInterview({ ...INTERVIEW, extra: 1 });
    expect(interview.extra).toBe(1);
    expect(readInterviewReply(interview, describeInterview(interview, "note")).responses).toEqual([
      { id: "db", value: "Postgres" },
      { id: "checks", value: ["lint", "types"] },
      { id: "name", value: "<your answer>" },
      { id: "mock", value: "<path or description of the image>" },
    ]);
  });

  const json = (...responses) => JSON.stringify({ responses });
  const read = (reply) => readInterviewReply(parseInterview(INTERVIEW), reply);
  test.each([
    json({ id: " db ", value: " SQLite ", why: "small" }),
    `Here:\n\`\`\`JSON\n${json({ id: "db", value: "SQLite" })}\n\`\`\`\nGood luck.`,
    `\`\`\`sh\nls\n\`\`\`\nthen\n\`\`\`\n${json({ id: "db", value: "SQLite" })}\n\`\`\``,
  ])("%j is a structured reply", (reply) => {
    expect(read(reply)).toEqual({ kind: "structured", responses: [{ id: "db", value: "SQLite" }] });
  });

  test.each(["Use SQLite.", "[done] use SQLite", "Run\n```\nnpm test\n```"])("%j is prose", (reply) => {
    expect(read(reply)).toEqual({ kind: "prose" });
  });

  test.each([
    [json({ id: "intro", value: "x" }), '"intro" is not a question to answer. Use "db", "checks"'],
    [json({ id: "db", value: "sqlite" }), '"sqlite" is not an option of "db". Use "Postgres", "SQLite"'],
    [json({ id: "checks", value: ["lint", ""] }), '"" is not an option'],
    [json({ id: "checks", value: "lint" }), "must be an array of options"],
    [json({ id: "name", value: 1 }), "must be a string"],
    [json({ id: "name", value: "a" }, { id: "name", value: "b" }), "answered twice"],
    ['{"db":"SQLite"}', "reply.responses: is required"],
    ['{"responses": [', "JSON"],
  ])("%s is handed back", (reply, fault) => {
    expect(read(reply)).toEqual({ kind: "faulty", fault: expect.stringContaining(fault) });
  });
});

describe("the supervisor", () => {
  const session = (id, name, pid, more) => ({ id, name, pid, piSessionId: id, ...more });
  const unnamed = (id, pid) => session(id, "alias", pid, { runtimeFallbackAlias: true });
  const sessions = [
    session("stable", "boss", 10, { piSessionId: "pi-1" }),
    session("pi-2", "boss", 20),
    unnamed("01a290ff-aaaa-bbbb-1", 30),
    unnamed("01a290ff-cccc-dddd-2", 40),
    session("77777777-eeee-ffff-3", "renamed", 50),
  ];
  const pick = (target, ancestors, supervisorSessionId) =>
    pickSupervisor({ target, supervisorSessionId }, sessions, ancestors)?.pid;

  test("is found by pi's session id first, and by nothing else while that is absent", () => {
    expect(pick("boss", [20], "pi-1")).toBe(10);
    expect(pick("boss", [20], "pi-9")).toBeUndefined();
  });

  test("is the nearest ancestor among several that match, or is an error", () => {
    expect(pick("BOSS", [5, 20, 10])).toBe(20);
    expect(pick("subagent-chat-01a290ff", [40])).toBe(40);
    expect(pick("subagent-chat-01a290ff-aaaa-bbbb", [])).toBe(30);
    expect(() => pick("boss", [5])).toThrow(expect.objectContaining({ code: "E_AMBIGUOUS_TARGET" }));
  });

  test("once named, answers to its short alias only for its own descendants", () => {
    expect(pick("subagent-chat-77777777", [50])).toBe(50);
    expect(pick("subagent-chat-77777777", [5])).toBeUndefined();
  });
});
