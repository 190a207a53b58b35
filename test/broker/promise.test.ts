import { rmSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { Core, TINY_SIZES } from "../support/core.ts";
import { message } from "../support/raw-client.ts";

const NAMES = ["a", "b", "c"];
const name = fc.constantFrom(...NAMES);
const step = fc.oneof(
  { weight: 8, arbitrary: fc.record({ do: fc.constantFrom("send", "send", "ask"), who: name, to: name }) },
  {
    weight: 8,
    arbitrary: fc.record({
      do: fc.constantFrom("read", "answer", "cancel", "drop", "leave", "die", "join", "join"),
      who: name,
    }),
  },
  {
    weight: 4,
    arbitrary: fc.record({
      do: fc.constantFrom("crash", "restart", "compact", "seconds", "day", "clockBack", "delete"),
    }),
  },
);

/** A client as the protocol asks for one: it resends what is unconfirmed, and drops the ids that it has seen. */
class Session {
  unconfirmed = new Map();
  confirmed = [];
  held = new Map();
  transcript = [];
  waiting = new Map();
  endings = [];
  cancelled = new Set();

  /** `id` is its name. Each time that it is started anew it has another session id, and inherits its own mail. */
  constructor(id, core) {
    Object.assign(this, { id, core, sessionId: `${id}-0` });
  }

  async join() {
    if (this.link) return;
    const waiting = [...this.waiting].map(([id, confirmed]) => ({ id, confirmed }));
    this.link = await this.core.join(this.id, {
      sessionId: this.sessionId,
      waiting,
      unconfirmed: [...this.unconfirmed.keys()],
    });
    for (const requestId of this.link.greeting.refused) this.take({ type: "response", requestId, error: "refused" });
    for (const [id, params] of this.unconfirmed) this.request(id, "send", params);
  }

  request(requestId, method, params) {
    this.link?.write({ type: "request", requestId, method, params });
  }

  send(to, content) {
    this.unconfirmed.set(content.id, { to, message: content, blocking: true });
    if (content.expectsReply) this.waiting.set(content.id, false);
    this.request(content.id, "send", this.unconfirmed.get(content.id));
  }

  end(askId) {
    if (this.waiting.delete(askId)) this.endings.push(askId);
  }

  async catchUp() {
    if (!this.link) return;
    this.request("barrier", "list", {});
    while (!this.link.frames.some(({ requestId }) => requestId === "barrier")) await new Promise(setImmediate);
    for (const frame of this.link.frames.splice(0)) this.take(frame);
  }

  take({ type, requestId, result, error, messageId, state, key, from, message: mail, read }) {
    if (type === "response" && this.unconfirmed.has(requestId)) {
      if (error) this.end(requestId);
      else this.confirmed.push({ id: requestId, to: this.unconfirmed.get(requestId).to });
      if (this.waiting.has(requestId)) this.waiting.set(requestId, true);
      this.unconfirmed.delete(requestId);
    }
    if (type === "response" && result?.state === "cancelled") this.cancelled.add(requestId.replace("cancel-", ""));
    if (type === "ask_failed" || (type === "receipt" && state === "expired")) this.end(messageId);
    if (type === "withdrawn") this.held.delete(key);
    if (type === "message" && !read) {
      this.held.set(`${from.id}/${mail.id}`, { from: from.name, ...mail });
      this.end(mail.replyTo);
    }
  }

  read() {
    for (const mail of this.held.values()) {
      if (!this.transcript.some(({ id }) => id === mail.id)) this.transcript.push(mail);
    }
    this.link?.write({ type: "ack", received: [], read: [...this.held.keys()] });
    this.held.clear();
  }

  /** What was in flight in either direction is lost. */
  cutOff() {
    this.link?.stream.destroy();
    this.link = undefined;
    this.held.clear();
  }
}

async function run(steps) {
  const core = new Core().start({ sizes: TINY_SIZES });
  const sessions = Object.fromEntries(NAMES.map((id) => [id, new Session(id, core)]));
  const all = Object.values(sessions);
  const asks = [];
  const answered = new Set();
  let serial = 0;
  const catchUp = async () => {
    for (const session of [...all, ...all]) await session.catchUp();
  };
  const answer = (session) => {
    for (const { id, from, expectsReply } of session.transcript) {
      if (expectsReply && !answered.has(id)) session.send(from, message(String(++serial), "answer", { replyTo: id }));
      answered.add(id);
    }
  };
  const actions = {
    send: (session, to) => session.send(to, message(String(++serial), "note")),
    ask: (session, to) =>
      session.send(to, message(asks[asks.push(String(++serial)) - 1], "ask", { expectsReply: true })),
    answer,
    async read(session) {
      await catchUp();
      session.read();
    },
    async cancel(session) {
      const { id } = session.confirmed.findLast((sent) => !asks.includes(sent.id)) ?? {};
      if (!id || !session.link) return;
      session.request(`cancel-${id}`, "cancel", { messageId: id });
      await catchUp();
    },
    join: (session) => session.join(),
    async drop(session) {
      const { link } = session;
      session.cutOff();
      await link?.hangUp();
    },
    async leave(session) {
      await session.link?.hangUp({ type: "unregister" });
      session.cutOff();
    },
    async die(session) {
      // What it had sent is settled first, since a new process could not repeat it.
      await session.join();
      await catchUp();
      await actions.drop(session);
      for (const askId of session.waiting.keys()) session.end(askId);
      session.sessionId = `${session.id}-${++serial}`;
    },
    delete() {
      for (const name of ["journal.jsonl", "unread"]) rmSync(join(core.dir, name), { recursive: true, force: true });
      core.broker.check();
    },
    clockBack() {
      core.clock.step(-3_600_000);
    },
    crash() {
      core.crash();
      for (const session of all) session.cutOff();
    },
    restart() {
      core.stop();
      for (const session of all) session.cutOff();
      core.start();
    },
    compact: () => core.compact(),
    seconds: () => core.clock.advance(6000),
    day() {
      core.clock.time += 86_400_000;
      core.clock.advance(60_000);
    },
  };

  try {
    for (const session of all) await session.join();
    let days = 0;
    for (const { do: action, who, to } of steps) {
      // Beyond a week away, a session and the notices for it are forgotten.
      if (action === "day" && ++days > 5) continue;
      await actions[action](sessions[who], to);
      await new Promise(setImmediate);
    }
    for (const session of all) await session.join();
    core.clock.advance(6000);
    for (const _round of [1, 2, 3]) {
      for (const session of all) await actions.read(session).then(() => answer(session));
    }
    await catchUp();
    check(all, asks);
    expect((await sessions.a.link.request("info")).unread).toBe(0);
  } finally {
    core.close();
  }
}

function check(all, asks) {
  for (const sender of all) {
    expect([...sender.unconfirmed.keys(), ...sender.waiting.keys()]).toEqual([]);
    const notices = sender.transcript.filter(({ from }) => from === "pi-intercom").map(({ content }) => content.text);
    const toldExpired = (id) => notices.some((text) => text.startsWith(`Your message ${id} to`));
    for (const recipient of all) {
      const confirmed = sender.confirmed.filter(({ to }) => to === recipient.id).map(({ id }) => id);
      const got = recipient.transcript.filter(({ from }) => from === sender.id).map(({ id }) => id);
      // A message whose read mark was lost can be both seen and reported, so those are left out on both sides.
      const promised = (id) => !toldExpired(id) && !sender.cancelled.has(id);
      expect(got.filter(promised)).toEqual(confirmed.filter(promised));
    }
  }
  expect(all.flatMap(({ endings }) => endings).sort()).toEqual(asks.toSorted());
}

test("a confirmed message is read once and in order, or its sender is told; and every ask ends once", async () => {
  await fc.assert(fc.asyncProperty(fc.array(step, { maxLength: 60, size: "max" }), run), { numRuns: 200 });
});
