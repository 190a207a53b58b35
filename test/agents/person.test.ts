import { expect } from "vitest";
import { NEW_PI } from "../support/hosts.ts";
import { test } from "../support/test.ts";
import { until } from "../support/until.ts";
import { claude, codex, gemini, opencode, opencode2 } from "./support/harnesses.ts";
import { isOf } from "./support/steps.ts";

test.for([
  ["Claude Code", claude],
  ["Codex", codex],
  ["Gemini CLI", gemini],
  ["OpenCode 1", opencode],
  ["OpenCode 2", opencode2],
])(
  "%s asks its person, who is rung and answers from a shell or by typing; its tokens are counted",
  async ([title, start], { world }) => {
    const calls = world.recordCalls();
    const [lead, harness] = await Promise.all([world.pi(NEW_PI, "lead"), start(world)]);
    const { model } = harness;
    const screen = await harness.open("Hello there");
    const first = await model.next();
    const { name } = await world.sees(isOf(harness));
    await lead.use({ action: "send", to: name, kind: "task", message: "a-task" });
    first.intercom({ action: "ask", to: "@user", message: "Which port?" });
    const { id } = await until(() => calls()[0]);
    // OpenCode 2 runs its plugins in a server that has no terminal.
    if (start !== opencode2) await until(() => screen.tmux("display", "-p", "#{window_bell_flag}").trim() === "1");
    await world.cli(["answer", id, "8080"]);
    const answered = await model.next();
    expect(answered.news).toMatch(/Your user answers:\*\*\s8080/);

    answered.intercom({ action: "ask", to: "@user", message: "Which host?", timeoutMs: 100 });
    (await model.next()).say("I have asked.");
    await world.sees((session) => session.name === name && session.isResting && session.state.for === "answer");
    expect((await world.cli(["peek", name])).stdout).toMatch(/^Open task .*"a-task"$/m);
    await screen.submit("Use localhost");
    (await model.next()).say("the-result");
    expect((await lead.model.next()).news).toMatch(
      /asked your user "Which host\?", and that your user next typed there "Use localhost"/,
    );

    const { tokensUsed, costUsd } = await world.sees(
      (session) => session.name === name && session.tokensUsed >= 4 * 105,
    );
    // OpenCode 2 also counts the call that finds a title.
    expect(tokensUsed).toBe(start === opencode2 ? 525 : 420);
    expect(costUsd).toEqual(title.startsWith("OpenCode") ? expect.closeTo(tokensUsed / 1050) : undefined);
  },
);
