// Orders of events that the real Claude Code, in test/agents, cannot be made to give. This process stands in for it:
// it starts the server, and runs the hooks that set-up wrote.
import { appendFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { WAKE_LINE } from "../../agents/runs.ts";
import { agent } from "../support/mcp-client.ts";
import { test } from "../support/test.ts";
import { until } from "../support/until.ts";
import { killAndWait } from "../support/world.ts";

const NAME = "claude-project-0001";

const OF_CLAUDE = { CLAUDECODE: "1", CLAUDE_PID: String(process.pid) };

async function claude(world, env = OF_CLAUDE) {
  await world.cli(["setup", "claude"], { env: { PATH: "" } });
  const { hooks } = JSON.parse(readFileSync(join(world.home, ".claude/settings.json"), "utf8"));
  const transcript = world.file(join(world.home, "transcript.jsonl"), "");
  const inBackground = [];
  /** Resolves with what the event's hook printed. */
  const fire = async (hook_event_name, fields) => {
    const input = JSON.stringify({
      session_id: "session-0001",
      transcript_path: transcript,
      cwd: world.cwd,
      hook_event_name,
      ...fields,
    });
    const [own, ...others] = hooks[hook_event_name][0].hooks.map(({ command }) =>
      world.run("sh", ["-c", `${command}; exit $?`], { input, env }),
    );
    inBackground.push(...others);
    const { code, stdout, stderr } = await own;
    expect([code, stderr]).toEqual([0, ""]);
    return stdout && JSON.parse(stdout);
  };
  const context = async (...args) => (await fire(...args)).hookSpecificOutput?.additionalContext;
  const save = (content) => appendFileSync(transcript, `${JSON.stringify({ type: "attachment", content })}\n`);
  return { fire, context, save, inBackground, start: () => agent(world, ["--harness", "claude"]) };
}

test("its background hook, started before the server, wakes it with words that hold nothing of the peer's", async ({
  world,
}) => {
  const [peer, { fire, start, inBackground }] = [await world.library("peer"), await claude(world)];
  expect(await fire("SessionStart", { source: "startup" })).toBe("");
  const { use } = await start();
  await world.sees(({ name, paused }) => name === NAME && !paused);
  const answer = peer.ask(NAME, "Awake?");
  expect(await inBackground[0]).toEqual({
    code: 2,
    stdout: "",
    stderr: expect.stringMatching(/^\[pi-intercom\] Mail has come[^?]*$/),
  });
  expect(await use({ action: "pending" })).toMatch(/From peer[\s\S]*Awake\?/);
  await use({ action: "reply", message: "I am." });
  expect((await answer).text).toBe("I am.");
});

test.for([
  ["by itself", {}],
  ["from a shell of Claude Code", { CLAUDECODE: "1", CLAUDE_CODE_SESSION_ATTENDED: "1", CLAUDE_PID: "1" }],
])("another program that runs its hooks, started %s, waits for none", async ([, env], { world }) => {
  const { fire, start, inBackground } = await claude(world, env);
  const quiet = { code: 0, stdout: "", stderr: "" };
  await fire("UserPromptSubmit", { hook_event_name: "beforeSubmitPrompt" });
  await fire("UserPromptSubmit");
  // It may start Claude Code's servers too, and the waking hook would then wait for mail.
  await start();
  await fire("Stop");
  expect(await Promise.all(inBackground)).toEqual([quiet, quiet, quiet]);
});

test("a run that began before the server did is known to be under way", async ({ world }) => {
  const { fire, start } = await claude(world);
  await fire("UserPromptSubmit", { prompt: "Work." });
  await start();
  await world.sees(({ name, status }) => name === NAME && status === "thinking");
});

test("mail that a hook adds is read once the transcript has it, and is shown again if the transcript never does", async ({
  world,
}) => {
  const [peer, { fire, context, save, start }] = [await world.library("peer"), await claude(world)];
  await start();
  expect(await fire("UserPromptSubmit", { prompt: "Work." })).toBe("");
  const kept = await peer.send(NAME, "kept-note");
  expect(await fire("PostToolUse", { tool_name: "Bash", agent_id: "a-subagent" })).toBe("");
  const text = await context("PostToolUse", { tool_name: "Bash" });
  expect([text, (await peer.status(kept.id)).state]).toEqual([
    expect.stringMatching(/kept-note[\s\S]*not from your user/),
    "received",
  ]);
  save(text);
  await until(async () => (await peer.status(kept.id)).state === "read");

  const dropped = await peer.send(NAME, "dropped-note");
  expect(await context("PostToolUse", { tool_name: "Bash" })).toContain("dropped-note");
  expect(await fire("Stop")).toEqual({
    decision: "block",
    reason: expect.not.stringContaining("dropped-note"),
    systemMessage: "Intercom mail from peer: dropped-note",
  });
  expect(await context("PostToolUse", { tool_name: "Bash" })).toContain("dropped-note");
  expect([await fire("Stop"), (await peer.status(dropped.id)).state]).toEqual(["", "read"]);
});

test("a quiet note keeps no turn going, a long one is left for the tool, and an unanswered ask gets one reminder", async ({
  world,
}) => {
  const [peer, { fire, context, save, start }] = [await world.library("peer"), await claude(world)];
  const { use } = await start();
  await fire("UserPromptSubmit", { prompt: "Work." });
  await peer.send(NAME, "long ".repeat(4000), { noWake: true });
  expect(await fire("Stop")).toBe("");
  expect(await context("UserPromptSubmit", { prompt: "More." })).toContain("action pending");
  peer.ask(NAME, "Well?").catch(() => undefined);
  await until(async () => (await world.cli(["pending"])).stdout.includes("Well?"));
  const result = await use({ action: "pending" });
  expect(result).toContain("long ".repeat(4000));
  save(result);
  expect((await fire("Stop")).decision).toBe("block");
  save(await use({ action: "pending" }));
  expect(await fire("Stop")).toBe("");
});

test("/clear begins a new session, a failed run shows in the list, and without its server a hook says nothing", async ({
  world,
}) => {
  const [peer, { fire, start }] = [await world.library("peer"), await claude(world)];
  const { pid, use } = await start();
  await fire("UserPromptSubmit", { prompt: "Work." });
  await fire("UserPromptSubmit", { prompt: "Afresh.", session_id: "session-0002" });
  expect(await use({ action: "status" })).toContain("Session id: session-0002");
  expect((await peer.list()).map(({ name }) => name)).toEqual(["peer", "claude-project-0002"]);
  await fire("StopFailure", { session_id: "session-0002", error: "billing_error" });
  await world.sees(({ holdup }) => holdup === "failed: billing_error");
  await peer.send("claude-project-0002", "a-note");
  await killAndWait(pid);
  expect(await fire("PostToolUse", { session_id: "session-0002", tool_name: "Bash" })).toBe("");
});

test("a task that it finishes without a report wakes its lead with its last words", async ({ world }) => {
  const [lead, { fire, context, save, start, inBackground }] = [await world.client("lead"), await claude(world)];
  await start();
  await fire("SessionStart", { source: "startup" });
  const message = { id: "a-task", timestamp: Date.now(), content: { text: "Do it." } };
  await world.sees(NAME);
  await lead.call("send", { to: NAME, message, worksFor: [] });
  expect((await inBackground[0]).code).toBe(2);
  save(await context("UserPromptSubmit", { prompt: WAKE_LINE }));
  await fire("PostToolUse", { tool_name: "Bash" });
  await fire("Stop", { last_assistant_message: "my-words" });
  const notice = await until(async () => (await lead.call("history", { query: "a-task", limit: 1 }))[0]);
  expect(notice.message.ending).toMatchObject({ outcome: "unreported", lastWords: "my-words" });
});
