import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { withGroup } from "../support/agents.ts";
import { until } from "../support/until.ts";

const play = (script) => withGroup(["lead", "slow", "other"], {}, script);
const ask = (agent, to, more, signal) =>
  agent.call({ action: "ask", to, message: `from ${agent.name}?`, ...more }, signal);
const wait = (agent, more, signal) => agent.call({ action: "wait", ...more }, signal);
const answer = (agent, message) => agent.call({ action: "reply", message });

function track(promise) {
  const call = {};
  promise.then((result) => Object.assign(call, { result }));
  return call;
}

/** What can happen to a lead with a question open, and whether that ends its `ask` and its `wait`. */
const EVENTS = {
  typed: { ends: ["ask", "wait"], act: ({ lead }) => lead.type() },
  byHand: { ends: ["ask", "wait"], from: "other", draft: { byHand: true } },
  asked: { ends: ["ask", "wait"], from: "other", draft: {}, isAsk: true },
  targetsNote: { ends: ["ask", "wait"], from: "slow", draft: {} },
  note: { ends: ["wait"], from: "other", draft: {} },
  quiet: { ends: [], from: "slow", draft: { noWake: true } },
  muted: { ends: ["wait"], from: "other", draft: { noWake: true, muted: true } },
  mutedBroadcast: { ends: [], from: "other", draft: { noWake: true, muted: true, broadcast: 2 } },
  unable: {
    ends: ["ask", "wait"],
    act({ slow }, serial) {
      slow.excuse = `reason ${serial}`;
      slow.conversation.review();
    },
  },
  brokerCrash: { ends: [], act: (_, __, core) => core.crash() },
};

test("a wait ends for exactly the events that should end it, and its question is answered once all the same", async () => {
  const events = fc.array(fc.constantFrom(...Object.keys(EVENTS)), { maxLength: 12, size: "max" });
  const run = (names) =>
    play(async (group, core) => {
      const { lead, slow } = group;
      const [sent, shown] = [[], []];
      lead.prompt();
      let [kind, call] = ["ask", track(ask(lead, "slow"))];
      await group.settle();
      slow.wake();

      for (const [serial, name] of names.entries()) {
        const { ends, act, from, draft, isAsk } = EVENTS[name];
        act?.(group, serial, core);
        const mail = from && { ...draft, content: { text: sent[sent.push(`mail-${serial}.`) - 1] } };
        if (isAsk) group[from].client.pose({ to: "lead" }, mail, {}, () => undefined);
        else if (mail) await group[from].client.send({ to: "lead" }, mail);
        await group.settle();

        expect([name, call.result !== undefined]).toEqual([name, ends.includes(kind)]);
        expect(lead.conversation.waits.blockedOn?.map(({ id }) => id)).toEqual(call.result ? undefined : ["slow"]);
        expect([...slow.client.openAsks.values()]).toMatchObject([{ state: "waiting" }]);
        if (!call.result) continue;
        expect(call.result.text).toMatch(
          name === "unable" ? `E_TARGET_UNABLE: slow cannot answer: reason ${serial}.` : /^\*\*Not the answer:/,
        );
        shown.push(call.result.text, lead.gap().text);
        [kind, call] = ["wait", track(wait(lead))];
        await group.settle();
        expect(call.result).toBeUndefined();
      }
      await answer(slow, "the-answer");
      await group.settle();
      expect(call.result.text).toMatch(/\*\*Reply from slow:\*\*[\s\S]*the-answer/);
      shown.push(call.result.text, lead.prompt().text);
      expect(shown.join().match(/mail-\d+\./g) ?? []).toEqual(sent);
      expect(shown.join().match(/the-answer/g)).toHaveLength(1);
    });
  await fc.assert(fc.asyncProperty(events, run), { numRuns: 60 });
});

test("an ask that came while the model was writing ends the wait at once, and every wait of that step", () =>
  play(async (group) => {
    const { lead, other } = group;
    lead.prompt();
    other.client.pose({ to: "lead" }, { content: { text: "urgent?" } }, {}, () => undefined);
    await group.settle();
    const results = [await ask(lead, "slow"), await ask(lead, "slow"), await wait(lead)];
    expect(results.map(({ text }) => [text.startsWith("**Not the answer"), text.includes("urgent?")])).toEqual([
      [true, true],
      [true, false],
      [true, false],
    ]);
  }));

test("a session that has stopped waiting can be asked back, and cannot then wait again without answering", () =>
  play(async (group) => {
    const { lead, slow } = group;
    const asking = ask(lead, "slow");
    await group.settle();
    slow.wake();
    expect((await ask(slow, "lead")).code).toBe("E_MUTUAL_ASK");
    lead.type();
    await asking;
    const back = ask(slow, "lead");
    await group.settle();
    lead.gap();
    expect((await wait(lead)).text).toMatch(/^E_MUTUAL_ASK: .*lead → slow → lead/);
    await answer(lead, "here");
    expect((await back).text).toBe("**Reply from lead:**\nhere");

    lead.gap();
    const waiting = wait(lead);
    await group.settle();
    expect((await ask(slow, "lead")).code).toBe("E_MUTUAL_ASK");
    await slow.call({ action: "reply", message: "done", noWake: true });
    expect((await waiting).details.answered).toBe(true);
  }));

test("wait takes up a question that had timed out, and ends if its target leaves", () =>
  play(async (group, core) => {
    const { lead, slow } = group;
    expect((await ask(lead, "slow", { timeoutMs: 20 })).code).toBe("E_ASK_TIMEOUT");
    expect((await wait(lead, { timeoutMs: 20 })).text).toMatch(
      /^E_TIMEOUT: .*Your question \(ask \w{8} to slow\) is still open/,
    );
    const brief = wait(lead);
    await group.other.client.send({ to: "lead" }, { content: { text: "unrelated" } });
    await brief;
    await group.settle();
    expect([...slow.client.openAsks.values()]).toMatchObject([{ state: "late" }]);
    lead.gap();
    const waiting = wait(lead);
    await group.settle();
    expect([...slow.client.openAsks.values()]).toMatchObject([{ state: "waiting" }]);
    await slow.client.close();
    core.clock.advance(5000);
    expect((await waiting).code).toBe("E_TARGET_DISCONNECTED");
  }));

/** Asks with a limit of 20 ms, and lets `ms` pass before the broker has said anything. */
function askSlowBroker(agent, to, ms) {
  const { pose } = agent.client;
  vi.spyOn(agent.client, "pose").mockImplementationOnce((...args) => {
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
    queueMicrotask(() => vi.advanceTimersByTime(ms).useRealTimers());
    return pose.apply(agent.client, args);
  });
  return ask(agent, to, { timeoutMs: 20 });
}

test("an ask whose time runs out before it is confirmed is still a question, or else refused", () =>
  play(async ({ lead }) => {
    expect((await askSlowBroker(lead, "slow", 500)).text).toMatch(/^E_ASK_TIMEOUT: slow did not answer/);
    expect((await wait(lead, { timeoutMs: 20 })).text).toMatch(/Your question \(ask \w{8} to slow\) is still open/);
    expect((await askSlowBroker(lead, "nobody", 500)).code).toBe("E_TARGET_NOT_FOUND");
  }));

test("a broker that says nothing keeps an ask only a second past its time", () =>
  play(async ({ lead }) => {
    expect((await askSlowBroker(lead, "slow", 1020)).text).toMatch(/^E_ASK_TIMEOUT: The session did not answer/);
  }));

test("a question whose target leaves while nobody waits is reported by the next wait", () =>
  play(async (group, core) => {
    const { lead, slow } = group;
    lead.type();
    const asking = ask(lead, "slow");
    await group.settle();
    lead.type();
    await asking;
    lead.gap();
    await slow.client.close();
    core.clock.advance(5000);
    await until(() => lead.conversation.waits.questions.length === 0);
    expect([lead.wake(), (await wait(lead)).text]).toEqual([
      undefined,
      expect.stringContaining("slow left before answering"),
    ]);
  }));

test("aborting a wait leaves its question open; aborting an ask withdraws it, and whoever read it is told", () =>
  play(async (group) => {
    const { lead, slow } = group;
    const [first, second] = [new AbortController(), new AbortController()];
    const asking = ask(lead, "slow", {}, first.signal);
    await group.settle();
    slow.wake();
    const waiting = wait(lead, {}, second.signal);
    second.abort();
    expect((await waiting).code).toBe("E_CANCELLED");
    await group.settle();
    expect(slow.client.openAsks.size).toBe(1);

    first.abort();
    expect((await asking).code).toBe("E_CANCELLED");
    await group.settle();
    slow.end();
    expect(slow.wake()).toBeUndefined();
    expect(slow.prompt().text).toMatch(/lead has given up its ask \w{8} and no longer waits/);
  }));

test("an ask to everyone returns the answers so far when a person writes, and wait gets the rest", () =>
  play(async (group) => {
    const { lead, slow, other } = group;
    const asking = ask(lead, "*");
    await group.settle();
    for (const agent of [slow, other]) agent.wake();
    await answer(other, "ready");
    lead.type();
    expect((await asking).text).toMatch(
      /No reply from slow:\*\* Your user[\s\S]*Reply from other[\s\S]*to slow\) is still open/,
    );
    lead.gap();
    const waiting = wait(lead);
    await answer(slow, "at last");
    expect((await waiting).text).toMatch(/^\*\*Reply from slow:\*\* \(to your question "from lead\?"\)\n.*\nat last/);
  }));
