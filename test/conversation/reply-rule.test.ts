import fc from "fast-check";
import { expect, test } from "vitest";
import { withGroup } from "../support/agents.ts";

const PEERS = ["a", "b", "c"];
const play = (script) => withGroup(["me", ...PEERS], { replyHint: true }, script);

/** A peer's ask that does not block it. */
function ask(peer, text) {
  return peer.client.pose({ to: "me" }, { content: { text } }, {}, () => undefined).id;
}
const note = (peer, text, more) => peer.client.send({ to: "me" }, { content: { text }, ...more });
const timeOut = (peer, messageId) => peer.client.call("end_ask", { messageId, outcome: "late" });
const reply = (me, more) => me.call({ action: "reply", message: "yes", ...more });

const peer = fc.constantFrom(...PEERS);
const step = fc.oneof(
  { weight: 3, arbitrary: fc.record({ do: fc.constantFrom("ask", "note", "quiet", "timeOut", "withdraw"), peer }) },
  {
    weight: 4,
    arbitrary: fc.record({ do: fc.constantFrom("wake", "prompt", "gap", "lastGap", "end", "reply", "reply") }),
  },
);

test("among random mail, a bare reply reaches only a session that was the sole candidate", async () => {
  const outcomes = { sent: 0, refused: 0 };
  const run = (steps) =>
    withGroup(["me", ...PEERS], { replyHint: false }, async (group) => {
      const { me } = group;
      // The rule as the manual gives it, kept apart from the code under test.
      const asks = new Map();
      let [heard, answered] = [undefined, []];
      const show = ({ batch }, starts) => {
        for (const { from, message, wakes } of batch.filter((mail) => PEERS.includes(mail.from.id))) {
          const asked = asks.get(message.id);
          if (asked) asked.seen = true;
          heard.push({ from: from.id, asked, starts: starts && wakes, late: asked?.state === "late" });
        }
      };
      const candidates = () => {
        const fresh = heard.filter(({ asked }) => asked?.state !== "answered");
        const current = fresh.some(({ late }) => !late) ? fresh.filter(({ late }) => !late) : fresh;
        const starters = current.filter(({ starts, asked }) => starts && asked);
        if (starters.length === 1 && starters[0].asked.state !== "withdrawn") return starters;
        const seen = (state) => [...asks.values()].filter((one) => one.seen && one.state === state);
        return (
          [
            [...current, ...seen("waiting")],
            [...seen("late"), ...answered],
          ].find((tier) => tier.length > 0) ?? []
        );
      };
      const change = async (from, state, act) => {
        const [id, asked] = [...asks].find(([, one]) => one.from === from && one.state === "waiting") ?? [];
        if (asked) await act(id, Object.assign(asked, { state }));
      };
      const actions = {
        ask: (from) => asks.set(ask(group[from], "?"), { from, state: "waiting" }),
        note: (from) => note(group[from], "note"),
        quiet: (from) => note(group[from], "quiet", { noWake: true }),
        timeOut: (from) => change(from, "late", (id) => timeOut(group[from], id)),
        withdraw: (from) => change(from, "withdrawn", (id) => group[from].client.pendingAsks.cancel(id, "")),
        wake() {
          const woken = !heard && me.wake();
          if (woken) heard = [];
          if (woken) show(woken, true);
        },
        prompt() {
          if (heard) return;
          heard = [];
          show(me.prompt(), false);
        },
        gap: () => heard && show(me.gap(), false),
        lastGap: () => heard && show(me.gap(false), false),
        end() {
          if (heard) me.end();
          [heard, answered] = [undefined, []];
        },
        async reply() {
          if (!heard) return;
          const choices = candidates();
          const senders = [...new Set(choices.map(({ from }) => from))];
          const { code, details } = await reply(me);
          outcomes[code ? "refused" : "sent"]++;
          if (!code) expect(senders).toEqual([details.peer]);
          else
            expect([code, new Set(choices.map((choice) => choice.asked ?? choice)).size]).not.toEqual([
              "E_REPLY_TARGET",
              1,
            ]);
          if (code) return;
          const [{ message }] = await me.client.call("history", { limit: 1 });
          const asked = asks.get(message.replyTo);
          if (asked && asked.state !== "withdrawn") answered.push(Object.assign(asked, { state: "answered" }));
        },
      };
      for (const { do: action, peer: from } of steps) {
        await actions[action](from);
        await group.settle();
      }
    });
  await fc.assert(fc.asyncProperty(fc.array(step, { maxLength: 40, size: "max" }), run), { numRuns: 150 });
  expect(Math.min(outcomes.sent, outcomes.refused)).toBeGreaterThan(50);
});

test("a timed-out ask gets a bare reply only when there is nothing else", () =>
  play(async (group) => {
    const { me, a, c } = group;
    const id = ask(c, "May I drop the table?");
    await group.settle();
    me.wake();
    await timeOut(c, id);
    await note(a, "Is that a typo?");
    me.end();
    me.wake();
    // The second word is still about the typo.
    expect([(await reply(me)).details.peer, (await reply(me)).details.peer]).toEqual(["a", "a"]);
    me.end();
    me.prompt();
    expect((await reply(me)).details.peer).toBe("c");
  }));

test("the hint has replyTo unless the ask alone started the run, and the short id in it works", () =>
  play(async (group) => {
    const { me, a, b } = group;
    ask(a, "first?");
    await group.settle();
    expect(me.wake().text).toContain('intercom({ action: "reply", message: "..." })');
    const id = ask(b, "second?");
    await group.settle();
    expect(me.gap().text).toContain(`replyTo: "${id.slice(-8)}"`);
    me.end();
    expect(me.wake().text.match(/Reminder.*replyTo/g)).toHaveLength(2);
    expect((await reply(me)).text).toMatch(/^E_REPLY_TARGET.*\n• replyTo: "\w{8}" — a .*\n• replyTo: "\w{8}" — b /);
    expect((await reply(me, { replyTo: id.slice(-8) })).details.peer).toBe("b");
  }));

test("an id that two senders have used is refused until one is named", () =>
  play(async (group) => {
    const message = { id: "1", timestamp: 0, content: { text: "?" }, expectsReply: true };
    for (const { client } of [group.a, group.b]) await client.call("send", { to: "me", message });
    await group.settle();
    group.me.wake();
    expect((await reply(group.me, { replyTo: "1" })).code).toBe("E_REPLY_TARGET");
    expect((await reply(group.me, { replyTo: "1", to: "b" })).details.peer).toBe("b");
  }));

test("a short id works for status, supersedes, cancel and replyTo, also when only the broker remembers it", () =>
  play(async (group) => {
    const { me, a } = group;
    const short = async (text) => (await me.client.send({ to: "a" }, { content: { text } })).id.slice(-8);
    const [old, draft, regret] = [await short("old"), await short("draft"), await short("regret")];
    await me.call({ action: "send", to: "a", message: "final", supersedes: draft });
    await me.call({ action: "cancel", messageId: regret });
    await group.settle();
    expect(a.wake().batch.map(({ message }) => message.content.text)).toEqual(["old", "final"]);
    for (let index = 0; index < 40; index++) await short("filler");
    expect((await me.call({ action: "status", messageId: old })).text).toBe(`Message ${old} from me to a: read\nold`);
    await a.call({ action: "send", to: "me", message: "about that", replyTo: old });
    expect(me.wake().batch[0].message.replyTo).toMatch(new RegExp(`^.{28}${old}$`));
  }));

test("a reminder does not outrank a note that comes with it", () =>
  play(async (group) => {
    const { me, a, c } = group;
    ask(c, "May I drop the table?");
    await group.settle();
    me.wake();
    await note(a, "Is that a typo?");
    me.end();
    expect(me.wake().text).toMatch(/typo[\s\S]*Reminder.*replyTo/);
    expect((await reply(me)).code).toBe("E_REPLY_TARGET");
  }));
