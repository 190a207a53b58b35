import { expect, test } from "vitest";
import { failureOf } from "../../../conversation/provider-error.ts";
import { withGroup } from "../../support/agents.ts";

const FILE = { type: "snippet", name: "a.ts", content: "the-code" };

/** "a" has woken "me" with an ask, and one from "b" has joined the run. Resolves with who got the answer. */
const whoGets = (argsFor) =>
  withGroup(["me", "a", "b"], {}, async (group) => {
    const answered = [];
    const ask = async (name) => {
      const { id } = group[name].client.pose({ to: "me" }, { content: { text: "?" } }, {}, (end) => {
        if (end.message.content) answered.push(name);
      });
      await group.settle();
      return id.slice(-8);
    };
    const a = await ask("a");
    group.me.wake();
    const b = await ask("b");
    group.me.gap();
    const { code } = await group.me.call({ action: "reply", message: "yes", ...argsFor({ a, b }) });
    await group.settle();
    return code ? [code, ...answered] : answered;
  });

test.for([
  [({ b }) => ({ messageId: b }), "b"],
  [({ b }) => ({ reply_to: b }), "b"],
  [({ b }) => ({ message_id: b, replyTo: b }), "b"],
  [({ b }) => ({ replyTo: b, to: "b" }), "b"],
  [() => ({ timeoutMs: 5, noWake: false, query: "", extra: null }), "a"],
  [({ a, b }) => ({ messageId: b, replyTo: a }), "E_INVALID_ARGUMENT"],
  [({ a, b }) => ({ reply_to: b, replyTo: a }), "E_INVALID_ARGUMENT"],
  [({ b }) => ({ askId: b }), "E_INVALID_ARGUMENT"],
  [() => ({ cwd: "/work" }), "E_INVALID_ARGUMENT"],
  [({ a }) => ({ replyTo: a, to: "b" }), "E_REPLY_TARGET"],
])("a reply with %s gives %s", async ([argsFor, expected]) => {
  expect(await whoGets(argsFor)).toEqual([expected]);
});

test.for([
  [{ attachment: FILE }, /the-code/, ""],
  [{ attachment: JSON.stringify([FILE]) }, /the-code/, ""],
  [{ Attachments: [FILE], no_wake: false }, /the-code/, ""],
  [{ files: ["a.ts"], messageId: "x" }, /Hello/, '"files", "messageId"'],
  [{ attachments: [{ ...FILE, path: "b.ts" }] }, /the-code/, '"path"'],
])("a send with %j delivers %s, and names what it left out", ([more, delivered, leftOut]) =>
  withGroup(["me", "a"], {}, async ({ me, a }) => {
    const { text } = await me.call({ action: "send", to: "a", message: "Hello.", ...more });
    expect(/Left out.*: (.*)\.$/.exec(text)?.[1] ?? "").toBe(leftOut);
    expect(a.wake().text).toMatch(delivered);
  }),
);

test("an action that sends nothing says so of a message, and cancel takes either name for an id", () =>
  withGroup(["me", "a"], {}, async ({ me }) => {
    expect((await me.call({ action: "pending", to: "a", message: "Hello." })).text).toMatch(
      /Left out.*"to", "message"/,
    );
    const { messageId } = (await me.call({ action: "send", to: "a", message: "Hello." })).details;
    expect((await me.call({ action: "cancel", replyTo: messageId })).details.state).toBe("cancelled");
  }));

test.for([
  ['402 {"type":"error","error":{"type":"billing","message":"No credit"},"request_id":"r"}', "402 No credit"],
  ['402: {"message":"No credit"}', "402: No credit"],
  [
    JSON.stringify({ error: { message: '{\n "error": {"code": 429, "message": "Slow down"}}', code: 429 } }),
    "Slow down",
  ],
  ['400 [{"error":{"message":"Bad key"}}]', "400 Bad key"],
  ['{"detail":"Not found"}', "Not found"],
  ['500 {"code":7}', '500 {"code":7}'],
  ["Unexpected } in {text}", "Unexpected } in {text}"],
])("the provider's error %s reads %s", ([error, words]) => {
  expect(failureOf(error).error).toBe(words);
});
