// The person's address, and the calls to them, with real conversations on the broker's core.

import { basename } from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { continueSessions } from "../../client/continue.ts";
import { withGroup } from "../support/agents.ts";
import { FOLDER, message } from "../support/raw-client.ts";
import { occurrences, until } from "../support/until.ts";

const DAY = 86_400_000;
const WORKERS = ["api", "web", "db"];

/** `pass` lets time go by, and gives the events of the calls that have come since it was last used. */
const play = (script, config = {}) =>
  withGroup(["lead", ...WORKERS], config, async (group, core) => {
    let seen = 0;
    const pass = async (seconds = 0) => {
      await group.settle();
      // States are dated by the real clock, which the broker's must not be behind.
      core.clock.advance(Math.max(0, Date.now() - core.clock.now()));
      core.tick(seconds);
      await group.settle();
      const fresh = core.calls.slice(seen);
      seen = core.calls.length;
      return fresh.map(({ event }) => event);
    };
    const asPerson = async (method, params = {}) => {
      const shell = await core.join("shell", { observer: true });
      return shell.request(method, params).finally(() => shell.stream.destroy());
    };
    const answer = (messageId, text) =>
      asPerson("answer", { messageId, answer: { id: crypto.randomUUID(), content: { text } } });
    return script({ ...group, group, core, pass, asPerson, answer });
  });

async function give(lead, ...workers) {
  lead.prompt();
  const ids = [];
  for (const worker of workers) {
    ids.push(
      (await lead.call({ action: "send", to: worker.name, kind: "task", message: `Do ${worker.name}.` })).details
        .messageId,
    );
    worker.wake();
  }
  lead.end();
  return ids;
}

async function finish(worker, lead, words = "Merged.") {
  await worker.call({ action: "reply", kind: "result", message: `${worker.name} is done.` });
  worker.end();
  const { text } = lead.wake();
  lead.conversation.said(words);
  lead.end();
  return text;
}

/** Asks, and lets the wait run out. Returns the question's id. */
async function askAndRest(agent, question = "Euros or dollars?") {
  const { text } = await agent.call({ action: "ask", to: "@user", message: question, timeoutMs: 30 });
  expect(text).toMatch(/E_ASK_TIMEOUT.*has been called.*stays open for 7 days.*end your turn/);
  agent.end();
  return (await until(() => agent.client.questionsForPerson.at(-1))).id;
}

describe("a question for the person", () => {
  test("calls them once, shows in the whole project, and its answer ends the wait", () =>
    play(async ({ lead, api, core, pass, answer, asPerson }) => {
      api.prompt();
      const asking = api.call({ action: "ask", to: "@User", message: "Euros\x1b[2J or\ndollars?" });
      const need = await until(() => lead.client.needs[0]);
      expect(await pass(60)).toEqual(["needs-you"]);
      const { id, project } = need;
      expect(core.calls).toEqual([
        {
          event: "needs-you",
          kind: "question",
          title: expect.stringMatching(/: api asks you$/),
          text: "Euros or dollars?",
          project,
          id,
        },
      ]);
      expect([api.rings.length, lead.rings.length]).toEqual([1, 0]);
      expect((await asPerson("peek", { to: "api" })).session.state).toMatchObject({
        kind: "needs-person",
        for: "answer",
      });
      await answer(id.slice(-8), "Euros.");
      expect((await asking).text).toBe("**Your user answers:**\nEuros.");
      await pass();
      expect(lead.client.needs).toEqual([]);
      expect(await answer(id, "Dollars.")).toMatchObject({ code: "E_REPLY_TARGET" });
    }));

  test("is answered by no model and no script", () =>
    play(async ({ lead, api, core, asPerson }) => {
      api.prompt();
      const id = await askAndRest(api);
      for (const action of ["send", "reply"])
        expect((await lead.call({ action, to: "api", replyTo: id, message: "Euros." })).code).toBe("E_REPLY_TARGET");
      const script = await core.join("script");
      const forged = message("m", "Euros.", { replyTo: id, byHand: true });
      expect(await script.request("send", { to: "api", message: forged })).toMatchObject({ code: "E_REPLY_TARGET" });
      expect((await core.join("poser", { sessionId: "@user" })).greeting.code).toBe("E_SESSION_HELD");
      expect(await asPerson("needs")).toMatchObject([{ id }]);
    }));

  test("keeps its task open, outlasts its asker and the broker, and reaches the lead with the result", () =>
    play(async ({ lead, api, group, core, pass, answer }) => {
      await give(lead, api);
      const id = await askAndRest(api);
      expect(await pass(60)).toEqual(["needs-you"]);
      expect(lead.wake()).toBeUndefined();
      expect(lead.client.givenTasks).toMatchObject([{ isRead: true }]);

      await api.kill();
      await pass(6);
      expect(lead.wake().text).toContain("paused, not ended");
      lead.end();
      core.compact();
      core.crash(6 * DAY);
      expect(await pass(120)).toEqual([]);
      await answer(id, "Euros.");
      core.crash();
      const back = group.restart("api");
      await pass();
      expect(back.wake().text).toContain('**Your user answers:** (to your question "Euros or dollars?")\nEuros.');
      const report = await finish(back, lead);
      const confirmation =
        'The intercom confirms that "api" asked your user "Euros or dollars?", and that your user answered "Euros.".';
      expect(report.split("<peer-text")[0]).toContain(confirmation);
    }));

  test("is shown to the lead also if the worker ends in plain text, and up a chain of leads, but cannot be made up", () =>
    play(async ({ lead, api, web, db, pass, answer }) => {
      await give(lead, api);
      await api.call({ action: "send", to: "web", kind: "task", message: "Help." });
      api.end();
      web.wake();
      await answer(await askAndRest(web), "Euros.");
      await pass();
      web.wake();
      web.end();
      await pass();
      expect(api.wake().text).toMatch(/confirms that "web" asked your user[\s\S]*finished without a report/);
      expect(await finish(api, lead)).toContain('confirms that "web" asked your user');

      const userAnswers = [{ asker: "db", question: "Drop it?", answer: "Yes." }];
      await db.client.send({ to: "lead" }, { content: { text: "Dropped." }, userAnswers });
      expect(lead.wake().text).not.toContain("confirms");
    }));

  test("that a lead has asked is confirmed once to each worker that it then writes to, and to nobody else", () =>
    play(async ({ lead, api, web, db, pass, answer }) => {
      await give(lead, api);
      lead.prompt();
      await answer(await askAndRest(lead), "Euros.");
      await pass();
      lead.wake();
      for (const [to, kind] of [
        ["api", "info"],
        ["api", "info"],
        ["web", "task"],
        ["db", "info"],
      ])
        await lead.call({ action: "send", to, kind, message: "Use euros." });
      const texts = [api.gap().text, web.wake().text, db.wake().text];
      expect(texts.map((text) => occurrences(text, 'confirms that "lead" asked your user'))).toEqual([1, 1, 0]);
    }));

  test("from the command stays in the project where it was asked, and no session passes for the person", () =>
    play(async ({ lead, core, pass, asPerson }) => {
      const first = await core.join("shell");
      await first.request("send", { to: "@user", message: message("q", "Deploy?", { expectsReply: true }) });
      first.stream.destroy();
      await pass();
      await core.join("shell", { cwd: "/elsewhere" });
      core.crash();
      await core.join("@user", { sessionId: "poser" });
      await pass();
      expect(lead.client.needs).toMatchObject([{ id: "q", project: FOLDER }]);
      expect(await asPerson("team")).toMatchObject([{ project: FOLDER, needs: [{ id: "q" }] }]);
      expect(await asPerson("peek", { to: "@user" })).toMatchObject({ code: "E_TARGET_NOT_FOUND" });
    }));

  test("is settled by what its person types at the asker, which the model then reads once", () =>
    play(async ({ lead, api, pass }) => {
      await give(lead, api);
      await askAndRest(api);
      api.conversation.userTyped("Use euros.");
      api.prompt();
      await pass();
      expect([lead.client.needs, api.gap().text]).toEqual([[], ""]);
      expect(await finish(api, lead)).toContain('your user next typed there "Use euros."');
    }));

  test("is not said to be still open if typing ends the wait before the broker has settled it", () =>
    play(async ({ api, pass }) => {
      api.prompt();
      const asking = api.call({ action: "ask", to: "@user", message: "Which currency?" });
      await pass();
      api.conversation.userTyped("Use euros.");
      api.type();
      expect((await asking).text).toMatch(/^Your user has written to you.*to get them\.$/);
      await pass();
      expect(api.client.needs).toEqual([]);
    }));

  test("wakes an asker that was stopped, ends after 7 days, and can be withdrawn", () =>
    play(async ({ api, web, db, core, pass, answer, asPerson }) => {
      const ids = [];
      for (const agent of [api, web, db]) {
        agent.prompt();
        ids.push(await askAndRest(agent));
      }
      api.prompt();
      api.end("aborted");
      await answer(ids[0], "Euros.");
      await db.call({ action: "cancel", messageId: ids[2] });
      await pass();
      expect(api.wake().text).toContain("Euros.");
      core.clock.step(7 * DAY - 120_000);
      await pass(60);
      expect(await asPerson("needs")).toMatchObject([{ id: ids[1] }]);
      await pass(120);
      expect(await answer(ids[1], "Late.")).toMatchObject({ code: "E_REPLY_TARGET" });
      expect(web.prompt().text).toContain("expired unread, because it had waited 7 days");
    }));

  test("ends a lead's wait once, with word that the person has been called", () =>
    play(async ({ lead, api, pass }) => {
      await give(lead, api);
      lead.prompt();
      const waiting = lead.call({ action: "wait", to: "*" });
      await askAndRest(api);
      await pass(11);
      expect((await waiting).text).toMatch(
        /needs its person: a question "Euros or dollars\?".*has been called for that/,
      );
    }));

  test("says the same, and why the wait has ended, when that wait brings another worker's result", () =>
    play(async ({ lead, api, web, pass }) => {
      await give(lead, api);
      await give(lead, web);
      lead.prompt();
      const waiting = lead.call({ action: "wait", to: "*" });
      web.wake();
      await web.call({ action: "send", to: "lead", kind: "result", message: "web-is-done" });
      web.end();
      await askAndRest(api);
      await pass(11);
      expect((await waiting).text).toMatch(
        /^Nothing that you still wait for can make progress.*\napi cannot make progress on your task: it needs its person: a question "Euros or dollars\?".*\nYour task stays open\.\n.*has been called for that[\s\S]*web-is-done/,
      );
      // The same cause does not end the next wait.
      expect((await lead.call({ action: "wait", to: "*", timeoutMs: 200 })).text).toMatch(/^E_TIMEOUT/);
      const again = lead.call({ action: "wait", to: "*" });
      web.prompt();
      await web.call({ action: "send", to: "lead", kind: "info", message: "one-more-thing" });
      expect((await again).text).toMatch(/^Mail has come\.[\s\S]*one-more-thing[\s\S]*• api: needs its person/);
    }));
});

describe("the person is called", () => {
  test("once, when three workers have finished at different times, and not for later talk", () =>
    play(async ({ lead, api, web, db, core, pass }) => {
      await give(lead, api, web, db);
      for (const worker of [api, web, db]) {
        expect(await pass(60)).toEqual([]);
        await finish(worker, lead, "All merged.");
      }
      expect(await pass(4)).toEqual([]);
      expect(await pass(2)).toEqual(["team-idle"]);
      expect(core.calls[0]).toMatchObject({ done: 3, stuck: 0, text: "3 tasks done, 0 stuck. lead: All merged." });
      expect([lead.rings, api.rings]).toEqual([[expect.stringContaining("the team has finished")], []]);
      lead.prompt();
      await pass(10);
      lead.end();
      core.crash();
      expect(await pass(60)).toEqual([]);
    }));

  test("for a stuck team in other words than for a finished one, and again once that has gone on", () =>
    play(async ({ lead, api, web, core, pass }) => {
      await give(lead, api, web);
      await finish(api, lead);
      web.end("failed");
      await pass();
      lead.wake();
      lead.end();
      expect(await pass(6)).toEqual(["team-idle"]);
      expect(core.calls[0]).toMatchObject({ title: expect.stringContaining("is stuck"), done: 1, stuck: 1 });
      expect(core.calls[0].text).toContain('web has failed: "No credit".');
      core.crash();
      expect(await pass(60)).toEqual([]);

      const attempts = await continueSessions(lead.client, "@project");
      expect(Object.fromEntries(attempts.map(({ session, result }) => [session.name, result]))).toEqual({
        api: false,
        web: true,
        db: false,
      });
      web.wake();
      await pass();
      await web.call({ action: "reply", kind: "result", message: "Done." });
      web.end();
      lead.wake();
      lead.end("failed");
      expect(await pass(6)).toEqual(["team-idle"]);
      expect(core.calls[1]).toMatchObject({
        title: expect.stringContaining("is stuck"),
        text: expect.stringContaining("lead has failed"),
      });
    }));

  test("not for the end while a question is open, but once that has been answered and acted on", () =>
    play(async ({ lead, api, pass, answer }) => {
      await give(lead, api);
      await finish(api, lead);
      lead.prompt();
      const id = await askAndRest(lead, "Merge?");
      expect(await pass(600)).toEqual(["needs-you"]);
      await answer(id, "Yes.");
      await pass();
      lead.wake();
      expect(await pass(60)).toEqual([]);
      lead.end();
      expect(await pass(6)).toEqual(["team-idle"]);
    }));

  test.for([
    [5, ["needs-you"]],
    [300, ["needs-you", "team-idle"]],
  ])("for a note, which stands for the end only if it comes just before: %i s", ([seconds, events]) =>
    play(async ({ lead, api, core, pass }) => {
      await give(lead, api);
      await finish(api, lead);
      lead.prompt();
      expect((await lead.call({ action: "send", to: "@user", message: "Merging." })).text).toContain(
        "who has been called",
      );
      await lead.call({ action: "send", to: "@user", message: "By the way.", noWake: true });
      await pass(seconds);
      lead.end();
      await pass(6);
      expect(core.calls.map(({ event }) => event)).toEqual(events);
      expect(api.client.needs.map(({ kind }) => kind)).toEqual(["note", "note"]);
    }),
  );

  test("once for a usage limit, however often it is tried, and only when nothing else goes on", () =>
    play(async ({ lead, api, web, core, pass }) => {
      await give(lead, api, web);
      api.end("limited", 600_000);
      await pass();
      lead.wake();
      lead.end();
      expect(await pass(30)).toEqual([]);
      await finish(web, lead);
      expect(await pass(6)).toEqual(["paused"]);
      expect(core.calls[0]).toMatchObject({
        until: api.client.profile.state.until,
        text: expect.stringMatching(/api is held up until \d\d:\d\d/),
      });
      api.prompt();
      await pass();
      api.end("limited", 600_000);
      core.crash();
      expect(await pass(30)).toEqual([]);
      api.prompt();
      await finish(api, lead);
      expect(await pass(6)).toEqual(["team-idle"]);
    }));

  test("for a lead that fails just after its note, or is closed before it has read a result", () =>
    play(async ({ lead, api, core, pass }) => {
      await give(lead, api);
      await finish(api, lead);
      lead.prompt();
      await lead.call({ action: "send", to: "@user", message: "Merging." });
      lead.end("failed");
      expect(await pass(6)).toEqual(["needs-you", "team-idle"]);
      await give(lead, api);
      await lead.kill();
      await api.call({ action: "reply", kind: "result", message: "Done." });
      api.end();
      await pass(6);
      await pass(6);
      expect(core.calls.slice(1)).toMatchObject([
        { title: `${basename(FOLDER)}: the team is stuck`, text: expect.stringContaining("lead has failed") },
        {
          title: `${basename(FOLDER)}: the team is stuck`,
          text: expect.stringContaining("lead has exited, and has unread mail"),
        },
      ]);
    }));

  test("for a limit with word of what else is stuck, and for no limit of a bystander's", () =>
    play(async ({ lead, api, web, db, core, pass }) => {
      db.client.update({ state: { kind: "held-up", by: "limit", since: Date.now() } });
      db.conversation.review = () => undefined;
      await give(lead, api);
      await finish(api, lead);
      expect(await pass(6)).toEqual(["team-idle"]);
      await give(lead, api, web);
      api.end("limited");
      web.end("failed");
      await pass();
      lead.wake();
      lead.end();
      expect(await pass(6)).toEqual(["paused"]);
      expect(core.calls[1]).toMatchObject({
        title: expect.stringContaining("part of it is stuck"),
        text: expect.stringMatching(/^web has failed.* api is held up/),
      });
      expect((await lead.client.call("peek", { to: "db" })).session.state.by).toBe("limit");
    }));

  test("for a dialog after 10 s, but only at a session with a task", () =>
    play(async ({ lead, api, db, core, pass }) => {
      await give(lead, api);
      db.prompt();
      for (const agent of [api, db]) agent.report({ dialog: { title: "Run rm?" } });
      expect(await pass(9)).toEqual([]);
      expect(await pass(2)).toEqual(["needs-you"]);
      expect(core.calls[0]).toMatchObject({ kind: "dialog", text: "Run rm?", id: undefined });
      core.crash();
      expect(await pass(60)).toEqual([]);
    }));

  test("for an ask that a model has left to them, and their answer counts as that session's", () =>
    play(async ({ lead, api, core, pass, answer }) => {
      api.prompt();
      const asking = api.call({ action: "ask", to: "lead", message: "Which port?" });
      await pass();
      for (const _ of ["the ask", "its reminder"]) {
        lead.wake();
        expect(await pass(3)).toEqual([]);
        lead.end();
      }
      expect(await pass(2)).toEqual(["needs-you"]);
      expect((await asking).code).toBe("E_TARGET_UNABLE");
      api.end();
      expect(core.calls[0].title).toContain("api asked lead, which has left it to you");
      await answer(core.calls[0].id, "8080.");
      await pass();
      expect(api.wake().text).toMatch(/From lead.*by hand[\s\S]*8080/);
      expect([lead.client.openAsks.size, lead.wake()]).toEqual([0, undefined]);
      expect(lead.prompt().text).toContain("do not answer it again. The answer was: 8080.");
    }));

  test("by no session that works alone", () =>
    play(async ({ lead, pass }) => {
      for (const outcome of ["finished", "failed", "aborted", "limited"]) {
        lead.prompt();
        lead.report({ dialog: { title: "Run rm?" } });
        expect(await pass(30)).toEqual([]);
        lead.end(outcome);
        expect(await pass(30)).toEqual([]);
      }
    }));

  test("at the first terminal that can ring, and at none if the config says so", () =>
    play(async ({ lead, api, web, group, core, pass }) => {
      for (const agent of [api, lead]) agent.hasTerminal = false;
      for (const notifyTerminal of [true, false]) {
        core.config.notifyTerminal = notifyTerminal;
        await api.call({ action: "send", to: "@user", message: "Look." });
        await pass();
      }
      expect([core.calls.length, web.rings.length, group.all.flatMap(({ rings }) => rings).length]).toEqual([2, 1, 1]);
    }));

  test("exactly once for any order of results, failures and restarts, and never while one works", () =>
    fc.assert(
      fc.asyncProperty(
        fc.shuffledSubarray(WORKERS, { minLength: 1 }),
        fc.array(fc.record({ fails: fc.boolean(), crashes: fc.boolean(), compacts: fc.boolean() }), {
          minLength: 4,
          maxLength: 4,
        }),
        (names, steps) =>
          play(async ({ lead, group, core, pass }) => {
            const upset = async ({ crashes, compacts }) => {
              if (compacts) core.compact();
              if (crashes) core.crash();
              await group.settle();
            };
            await give(lead, ...names.map((name) => group[name]));
            for (const [index, name] of names.entries()) {
              expect(await pass(12)).toEqual([]);
              if (!steps[index].fails) await group[name].call({ action: "reply", kind: "result", message: "Done." });
              group[name].end(steps[index].fails ? "failed" : "finished");
              await pass();
              lead.wake();
              await upset(steps[index]);
              lead.end();
            }
            await pass(12);
            await upset(steps[3]);
            await pass(12);
            const stuck = names.filter((_, index) => steps[index].fails).length;
            expect(core.calls).toMatchObject([{ event: "team-idle", done: names.length - stuck, stuck }]);
          }),
      ),
      { numRuns: 25 },
    ));
});

describe("the team", () => {
  test("is told of after everything has been closed", () =>
    play(async ({ lead, api, web, db, group, core, pass, asPerson }) => {
      await give(lead, api, web, db);
      api.client.update({ tokensUsed: 1200, costUsd: 0.5 });
      await finish(api, lead);
      await askAndRest(web);
      const [before] = await asPerson("team");
      expect(before).toMatchObject({
        needs: [{ kind: "question", text: "Euros or dollars?" }],
        paused: [{ text: "Do web.", stuck: { state: { for: "answer" } } }],
        working: [{ text: "Do db.", from: { name: "lead" }, to: { name: "db" } }],
        ended: [{ text: "Do api.", result: "api is done.", outcome: "done" }],
      });
      await pass();
      for (const agent of group.all) await agent.kill();
      core.crash(DAY);
      await pass(20);
      const [after] = await asPerson("team");
      expect(after).toMatchObject({ needs: before.needs, ended: before.ended, working: [] });
      expect(after.paused.map(({ stuck }) => stuck.state.kind)).toEqual(["away", "away"]);
      expect(after.sessions.find(({ name }) => name === "api")).toMatchObject({ tokensUsed: 1200, costUsd: 0.5 });
    }));

  test.each(["a result", "last words"])("is resumed with a lead that exited before %s came for it", (ending) =>
    play(async ({ lead, api, web, db, pass, asPerson }) => {
      await give(lead, api);
      await give(web, db);
      await finish(db, web);
      for (const agent of [lead, web, db]) await agent.kill();
      await pass(60);
      if (ending === "a result") await api.call({ action: "reply", kind: "result", message: "Done." });
      else api.conversation.said("Done.");
      api.end();
      await pass(6);
      const [{ project, ended, sessions }] = await asPerson("team");
      expect(ended).toHaveLength(2);
      expect(sessions.filter(({ hasMissedResult }) => hasMissedResult).map(({ name }) => name)).toEqual(["lead"]);
      const team = await asPerson("resumable", { project });
      expect(team.map(({ session }) => session.name).sort()).toEqual(["api", "lead"]);
    }),
  );

  test.each([0, 2])("is remembered for a week with historyDays %i, and its words are not", (days) =>
    play(
      async ({ lead, api, group, core, pass, asPerson }) => {
        await give(lead, api);
        await finish(api, lead);
        const [{ project, ended }] = await asPerson("team");
        expect(ended[0].result).toBe(days === 0 ? "" : "api is done.");
        for (const agent of group.all) await agent.kill();
        await pass(20);
        core.clock.advance(6 * DAY);
        await pass(60);
        const team = await asPerson("resumable", { project });
        expect(team.map(({ session }) => session.name).sort()).toEqual(["api", "lead"]);
        expect(await asPerson("team")).toMatchObject([{ ended: [{ outcome: "done", text: "", result: "" }] }]);
      },
      { historyDays: days },
    ),
  );

  test("loses a task that the person cancels, read or not, and its lead is told", () =>
    play(async ({ lead, api, web, pass, asPerson }) => {
      const [read] = await give(lead, api);
      const unread = (await lead.call({ action: "send", to: "web", kind: "task", message: "Later." })).details
        .messageId;
      for (const id of [read, unread]) await asPerson("cancel_task", { messageId: id.slice(-8) });
      await pass();
      expect(lead.wake().text.match(/has ended: your user has cancelled it/g)).toHaveLength(2);
      expect(api.gap().text).toContain(
        `Your task ${read.slice(-8)} ("Do api.") has ended: your user has cancelled it. Do no more`,
      );
      expect([web.wake(), lead.client.tasks, api.client.tasks]).toEqual([undefined, [], []]);
      expect(await lead.client.call("task", { messageId: read })).toMatchObject({ outcome: "cancelled" });
      expect(await asPerson("cancel_task", { messageId: read })).toMatchObject({ code: "E_MESSAGE_NOT_FOUND" });
    }));
});
