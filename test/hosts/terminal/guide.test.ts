import { runInNewContext } from "node:vm";
import { expect } from "vitest";
import { blocks } from "../../support/docs.ts";
import { NEW_PI } from "../../support/hosts.ts";
import { HAS_TMUX } from "../../support/terminal.ts";
import { test } from "../../support/test.ts";
import { until } from "../../support/until.ts";
import { installPi, processesOf } from "../../support/workers.ts";

test.runIf(HAS_TMUX)("the guide's commands run, from one terminal and one prompt", async ({ world }) => {
  const [cwd] = world.repository("shop");
  const [calls, { http }] = [world.recordCalls(), await installPi(world, NEW_PI, ["http"])];
  const [addWorktree, list, team, answer, close, resume, serve, doctor, ...others] = blocks("docs/guide.md", "sh");
  const [send, ask, reply] = blocks("docs/guide.md", "js").map((call) =>
    runInNewContext(call, { intercom: (args) => args }),
  );
  const run = async (code) => {
    const { stdout, ...outcome } = await world.shell(`set -eu\n${code}`, { cwd }).done;
    expect(outcome).toEqual({ code: 0, stderr: "" });
    return stdout;
  };
  expect(others).toEqual([]);
  await world.library("outsider");
  const lead = await world.terminalPi(NEW_PI, "lead", { cwd });
  await lead.submit("Have a worker add retries.");
  (await lead.model.next()).calls(["bash", { command: addWorktree }]);
  (await lead.model.next()).intercom(send);
  (await lead.model.next()).say();
  const working = await http.next();
  expect(working.news).toContain(send.message);
  expect(await run(list)).toMatch(/^(?![\s\S]*outsider)(?=[\s\S]*lead.*main)(?=[\s\S]*http.*retries)/);

  working.intercom(ask);
  await until(() => calls()[0]);
  expect(await run(team)).toMatch(/NEEDS YOU\n {2}http asks you/);
  const phone = world.terminal({ command: ["sh", "-c", answer] });
  await phone.shows("Your answer");
  await phone.submit("No.");
  (await http.next()).intercom(reply);
  (await http.next()).say();
  const report = await lead.model.next();
  expect(report.news).toMatch(new RegExp(`answered "No."[^]*${reply.message}`));
  report.say("Merged.");
  await until(() => calls()[1]);
  expect(calls().map(({ title }) => title)).toEqual(["shop: http asks you", "shop: the team has finished"]);

  expect(await run(close)).toBe("Closed lead.\nClosed http.\n");
  expect(processesOf(world, /^pi\b/)).toEqual([]);
  expect(await run(resume)).toMatch(
    /^(\w+ was resumed in a detached tmux session \(to see it: tmux attach -t intercom-shop\)\.\n){2}$/,
  );
  for (const name of ["lead", "http"]) await world.seesState(name, "idle");
  expect([lead.model.turns.length, http.turns.length]).toEqual([4, 3]);

  expect(await run(serve)).toMatch(/^ARE THE TESTS GREEN\?\n[\s\S]*me → shouter[\s\S]*shouter → me/);
  world.installInPi();
  expect(await run(doctor)).toMatch(/ok +journal/);
});
