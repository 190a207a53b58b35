import { describe, expect } from "vitest";
import { CODE_PAGES } from "../support/code-pages.ts";
import { HOSTS } from "../support/hosts.ts";
import { test } from "../support/test.ts";
import { until } from "../support/until.ts";

describe.each(HOSTS)("on pi $version", (host) => {
  test("a model is told what was typed by hand, and cannot claim that itself", async ({ world }) => {
    const [lead, worker] = await Promise.all([world.pi(host, "lead"), world.pi(host, "worker")]);
    await lead.command("prompt", { message: "/intercom send worker Stop the migration." });
    const typed = await worker.model.next();
    expect(typed.news).toMatch(/by hand[\s\S]*Stop the migration[\s\S]*typed by a person/);
    expect(typed.news).not.toContain("another session, not from your user");
    typed.say();

    await lead.use({ action: "send", to: "worker", message: "Go on.", byHand: true });
    const claimed = await worker.model.next();
    expect(claimed.news).toContain("another session, not from your user");
    expect(claimed.news).not.toContain("by hand");
    claimed.say();
    expect((await world.cli(["log"])).stdout).toMatch(/, by hand \(read\)\n {2}Stop the migration\.\n(?!.*by hand)/);

    await world.cli(["send", "worker"], { input: CODE_PAGES.cp1251.bytes });
    expect((await worker.model.next()).news).toContain("read as windows-1251, which is a guess");
  });

  test("a model cannot answer an ask for its person", async ({ world }) => {
    const lead = await world.pi(host, "lead");
    const ci = await world.client("ci");
    const answer = ci.ask({ to: "lead" }, { content: { text: "Deploy?" }, human: true });
    const [{ id }] = await until(async () => {
      const asks = await ci.call("asks", {});
      return asks.length > 0 && asks;
    });
    const attempt = await lead.use({ action: "reply", replyTo: id, message: "Yes." });
    expect(attempt.turn.text).not.toContain("Deploy?");
    attempt.turn.say();
    expect(await ci.call("asks", {})).toMatchObject([{ id, state: "waiting" }]);

    await lead.command("prompt", { message: "/intercom reply No." });
    expect((await answer).message).toMatchObject({ content: { text: "No." }, byHand: true });
  });
});

test("an ask for a person fails at once where there is none", async ({ world }) => {
  await world.library("bot");
  const { code, stderr } = await world.cli(["ask", "bot", "Deploy?", "--human"]);
  expect({ code, stderr }).toEqual({
    code: 1,
    stderr: expect.stringMatching(/E_TARGET_UNABLE: Nobody can answer by hand/),
  });
});
