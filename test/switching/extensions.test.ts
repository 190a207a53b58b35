import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { describe, expect } from "vitest";
import { HOSTS, NEW_PI, OLD_PI, ROOT } from "../support/hosts.ts";
import { test } from "../support/test.ts";
import { until } from "../support/until.ts";

const [CONSUMER, PROBE] = ["channel-extension.ts", "probe-extension.ts"].map((name) =>
  join(ROOT, "test/support", name),
);
const eventsOf = (pi) =>
  pi.notifications.flatMap((text) => (text.startsWith("event ") ? JSON.parse(text.slice(6)) : []));
const last = (pi, type) => eventsOf(pi).findLast((event) => event.type === type);
const emit = (pi, channel, event) =>
  pi.command("prompt", { message: `/probe-emit ${JSON.stringify([channel, event])}` });

async function call(pi, ...args) {
  const from = eventsOf(pi).length;
  await pi.command("prompt", { message: `/channel ${JSON.stringify(args)}` });
  return until(() =>
    eventsOf(pi)
      .slice(from)
      .find(({ type }) => type === "called"),
  );
}

/** Waits until all agree on an owner whose epoch is not `before`. */
const agreedOwner = (sessions, before) =>
  until(() => {
    const [first, ...rest] = sessions.map((pi) => last(pi, "owner")?.owner);
    return first?.epoch !== before?.epoch && first && rest.every((other) => other?.epoch === first.epoch) && first;
  });

test.for([
  { first: OLD_PI, second: NEW_PI },
  { first: NEW_PI, second: OLD_PI },
])(
  "extensions on pi $first.version and $second.version share a channel through a broker kill, a reload and the owner's exit",
  async ({ first, second }, { world }) => {
    // One is loaded after the intercom, and the other before it.
    const a = await world.pi(first, "a", { extensions: [ROOT, CONSUMER, PROBE] });
    const b = await world.pi(second, "b", { extensions: [CONSUMER, ROOT, PROBE] });
    let owner = await agreedOwner([a, b]);
    expect(owner.sessionId).toBe(a.id);
    await call(b, "publish", "hello");
    expect(await until(() => last(a, "message"))).toEqual({
      type: "message",
      fromSessionId: b.id,
      owner,
      payload: "hello",
    });
    expect((await call(b, "commitState", 1)).error).toContain("not owned by this session");
    await call(a, "commitState", { count: 1 });
    await until(() => last(b, "state"));
    expect((await call(b, "listSessions")).result.map(({ name }) => name)).toEqual(["a", "b"]);

    await world.killBroker();
    owner = await agreedOwner([a, b], owner);
    expect(eventsOf(b)).toContainEqual({ type: "connection", connected: false, supported: false });

    const [leaver, stayer] = owner.sessionId === a.id ? [a, b] : [b, a];
    const states = () => eventsOf(stayer).filter(({ type }) => type === "state").length;
    await call(stayer, "listSessions");
    const before = states();
    await stayer.command("prompt", { message: "/probe-reload" });
    await until(() => states() > before);
    await call(leaver, "publish", "after-reload", { audience: "capable", ownerOnly: true });
    await until(() => last(stayer, "message")?.payload === "after-reload");

    expect(await leaver.quit()).toBe(0);
    expect((await agreedOwner([stayer], owner)).sessionId).toBe(stayer.id);
    await until(() => last(stayer, "session_left")?.sessionId === leaver.id);
    await call(stayer, "commitState", { count: 2 });
    expect(await until(() => last(stayer, "state").state.revision === 2 && last(stayer, "state_result"))).toEqual({
      type: "state_result",
      committed: true,
      revision: 2,
    });
    await call(stayer, "unregister");
    expect((await call(stayer, "publish", 1)).error).toContain("has been unregistered");
    expect(
      [a, b].map((pi) => [
        pi.model.turns,
        pi.process.stderr,
        pi.notifications.filter((text) => !text.startsWith("event ")),
      ]),
    ).toEqual(Array(2).fill([[], "", []]));
  },
);

describe.each(HOSTS)("on pi $version", (host) => {
  const request = (requestId, more) => ({
    version: 1,
    requestId,
    extensionId: " ci ",
    extensionName: "CI",
    to: "peer",
    message: " Green. ",
    ...more,
  });
  const resultsOf = (pi, id) => eventsOf(pi).filter(({ requestId }) => requestId === id);

  test("the outbox sends with consent, and gives each request one result", async ({ world }) => {
    world.config({ confirmSend: true });
    const me = await world.pi(host, "me", { extensions: [ROOT, CONSUMER, PROBE] });
    const mail = [];
    await world.client("peer", { events: { mail: ({ message }) => mail.push(message) } });
    await Promise.all([world.library("twin"), world.library("twin")]);
    const submit = async (event, confirmed) => {
      const [from, known] = [me.events.length, resultsOf(me, event.requestId).length];
      await emit(me, "intercom:outbox-request", event);
      if (confirmed !== undefined) {
        const dialog = await me.event(({ method }) => method === "confirm", from);
        expect(dialog).toMatchObject({ title: "Send to peer, for the extension CI (ci)?", message: " Green. " });
        me.write({ type: "extension_ui_response", id: dialog.id, confirmed });
      }
      const { status, code } = await until(() => resultsOf(me, event.requestId)[known]);
      return `${status} ${code}`;
    };
    expect([
      await submit(request("r1"), true),
      await submit(request("r1")),
      await submit(request("r2"), false),
      await submit(request("r3", { message: " " })),
      await submit(request("r4", { to: "nobody" })),
      await submit(request("r5", { to: "TWIN" })),
      await submit(request("r6", { to: "me" })),
    ]).toEqual([
      "sent undefined",
      "rejected duplicate_request",
      "rejected user_cancelled",
      "rejected invalid_request",
      "blocked target_not_found",
      "blocked target_ambiguous",
      "blocked self_target",
    ]);
    const provenance = { type: "extension_outbox", extensionId: "ci", extensionName: "CI", requestId: "r1" };
    expect(mail).toMatchObject([{ id: "r1", content: { text: " Green. " }, provenance }]);

    await me.finish(await me.prompt());
    const dataOf = (type) => me.entries.find(({ customType }) => customType === type).data;
    expect(dataOf("intercom_sent").extension).toEqual({ id: "ci", name: "CI", requestId: "r1" });
    expect(dataOf("intercom_outbox_result")).toMatchObject({
      status: "sent",
      messageId: "r1",
      to: "peer",
      message: { text: " Green. " },
    });

    const from = me.events.length;
    await emit(me, "intercom:outbox-request", request("r7"));
    await me.event(({ method }) => method === "confirm", from);
    await me.command("prompt", { message: "/probe-reload" });
    await me.command("get_state");
    expect([resultsOf(me, "r7").map(({ code }) => code), mail.length]).toEqual([["session_ended"], 1]);
  });

  test("a request id can be used again after a reload, and a channel's state stays in its pool", async ({ world }) => {
    const [me, peer] = [
      await world.pi(host, "me", { extensions: [ROOT, CONSUMER, PROBE] }),
      await world.library("peer"),
    ];
    for (const round of [0, 1]) {
      await emit(me, "intercom:outbox-request", request("r1"));
      const { messageId } = await until(() => resultsOf(me, "r1")[round]);
      expect((await peer.next()).id).toBe(messageId);
      if (round === 0) await me.command("prompt", { message: "/probe-reload" });
    }
    await call(me, "commitState", "first");
    await until(() => last(me, "state"));
    await me.command("prompt", { message: "/intercom-pool other" });
    expect((await call(me, "snapshot")).result.state).toBeUndefined();
    await call(me, "commitState", "second");
    await until(() => last(me, "state").state.payload === "second");
  });

  test("an extension imports the package's names, claims the id, and reads a message's details", async ({ world }) => {
    world.config({ stableId: "from-config" });
    symlinkSync(ROOT, join(world.folder("node_modules"), "pi-intercom"));
    const wrapper = world.file(
      join(world.home, "wrapper.ts"),
      `import intercom from "pi-intercom";
      import same from "pi-intercom/index.ts";
      import { INTERCOM_SESSION_IDENTITY_EVENT } from "pi-intercom/extension-api.ts";
      import * as api from "pi-intercom/extension-api";
      import "pi-intercom/types.ts";
      export default function (pi) {
        pi.events.on(INTERCOM_SESSION_IDENTITY_EVENT, ({ claim }) => [" ", " claimed ", "late"].forEach(claim));
        if (typeof same === "function" && api.INTERCOM_OUTBOX_REQUEST_EVENT) intercom(pi);
      }`,
    );
    const [me, other] = await Promise.all([world.pi(host, "me", { extensions: [wrapper] }), world.pi(host, "other")]);
    expect([(await world.sees("me")).id, (await world.sees("other")).id]).toEqual(["claimed", "from-config"]);

    const attachments = [{ type: "snippet", name: "a", content: "inside" }];
    await other.use({ action: "send", to: "claimed", message: "Again.", attachments, retryOf: "first-try" });
    const turn = await me.model.next();
    expect(turn.news).toContain("a retry of first-try");
    await me.finish(turn);
    const readable = {
      from: { name: "other" },
      message: { content: { text: "Again.", attachments } },
      bodyText: expect.stringMatching(/^Again\.[\s\S]*inside/),
    };
    expect(me.entries.find(({ customType }) => customType === "intercom_message").details).toMatchObject({
      ...readable,
      messages: [readable],
    });
  });

  test("mail joins the run of another extension that is already waking the session", async ({ world }) => {
    const waker = world.extension(`
      const claims = () => (globalThis[Symbol.for("pi.idle-wake.v1")] ??= new WeakMap());
      pi.registerCommand("claim", { handler: async (_, { sessionManager }) => void claims().set(sessionManager, { sessionId: sessionManager.getSessionId(), sentAt: Date.now() }) });
      pi.registerCommand("wake", { handler: async () => pi.sendUserMessage("their-wake") });
      pi.registerCommand("look", { handler: async (_, ctx) => ctx.ui.notify(String(claims().get(ctx.sessionManager).sentAt)) });`);
    const me = await world.pi(host, "me", { extensions: [ROOT, waker] });
    const peer = await world.library("peer");
    await peer.send("me", "ready");
    await me.finish(await me.model.next());
    await me.command("prompt", { message: "/claim" });
    await peer.send("me", "our-mail");
    await me.footerShows("1 unread");
    await me.command("prompt", { message: "/wake" });
    const turn = await me.model.next();
    expect(turn.news).toMatch(/our-mail[\s\S]*their-wake/);
    await me.finish(turn);
    expect([await me.slash("/look"), me.model.turns.length]).toEqual(["undefined", 2]);
  });

  test("/alias, /intercom-id and /intercom-pool", async ({ world }) => {
    const me = await world.pi(host, "me");
    const [here, there] = [
      await world.library("here"),
      await world.library("there", { env: { PI_INTERCOM_SCOPE_ID: "red" } }),
    ];
    expect(await me.slash("/alias  code review ")).toBe("This session is now code review.");
    await world.sees("code review");
    expect(await me.slash("/intercom id")).toContain(me.id);
    expect(await me.slash("/intercom-pool")).toBe("Scope: default");

    const answer = here.ask(me.id, "Staying?");
    const turn = await me.model.next();
    expect(await me.slash("/intercom-pool red")).toContain("An ask is waiting");
    turn.intercom({ action: "reply", message: "No." });
    await Promise.all([answer, me.result()]);

    expect(await me.slash("/intercom pool red")).toMatch(/^Scope: red/);
    expect([(await there.list()).map(({ id }) => id), (await here.list()).length]).toEqual([[there.id, me.id], 1]);
    expect(await me.slash("/intercom status")).toContain("Scope: red");
    expect((await me.use({ command: "echo $PI_INTERCOM_SCOPE_ID" }, "bash")).text.trim()).toBe("red");
    expect((await here.send(me.id, "waited-for-you")).state).toBe("queued");
    await me.slash("/intercom-pool default");
    expect((await me.model.next()).news).toContain("waited-for-you");
  });
});
