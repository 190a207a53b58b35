import { join } from "node:path";
import { describe, expect } from "vitest";
import { HOSTS, ROOT } from "../support/hosts.ts";
import { test } from "../support/test.ts";
import { until } from "../support/until.ts";

describe.each(HOSTS)("beside other extensions on pi $version", (host) => {
  test("a hook sees a call as the model made it, and what it changes is what runs", async ({ world }) => {
    const policy = world.extension(`pi.on("tool_call", ({ input }, ctx) => {
      ctx.ui.notify(JSON.stringify(input));
      input.attachments = input.attachments?.filter(({ name }) => name !== ".env");
    })`);
    const [me, peer] = [await world.pi(host, "me", { extensions: [ROOT, policy] }), await world.library("peer")];
    const [secret, log] = [".env", "log"].map((name) => ({ type: "snippet", name, content: name }));
    const call = { action: "send", to: "peer", message: "Hello.", noWake: true, timeoutMs: 5, cwd: "" };
    await me.use({ ...call, attachments: [secret, log] });
    expect(JSON.parse(me.notifications.at(-1))).toEqual({ ...call, attachments: [secret, log] });

    await me.use({ ...call, replyTo: null, attachments: JSON.stringify([secret, log]) });
    await me.use({ ...call, attachments: [], attachment: [secret, log] });
    await me.use({ ...call, attachments: [log], unchecked: { ...call, attachments: [secret] } });
    expect(peer.inbox.map(({ attachments }) => attachments.map(({ name }) => name))).toEqual(Array(4).fill(["log"]));
  });

  test("listSessions waits for the first connection", async ({ world }) => {
    const lister = world.extension(`
      let listing;
      const onReady = (channel) => void (listing = channel.listSessions());
      pi.events.emit("intercom:extension-register", { namespace: "a", ownerEligible: false, onReady, onEvent() {} });
      pi.on("session_start", (_, ctx) => void listing.then(({ length }) => ctx.ui.notify("listed " + length)));`);
    const me = await world.pi(host, "me", { extensions: [ROOT, lister] });
    await until(() => me.notifications.includes("listed 1"));
  });

  test("a second copy stands aside, also after a reload", async ({ world }) => {
    world.piSettings({ packages: [ROOT] });
    const extensions = [join(ROOT, "index.ts"), join(ROOT, "test/support/probe-extension.ts")];
    const me = await world.pi(host, "me", { extensions });
    await me.command("prompt", { message: "/probe-reload" });
    expect((await me.use({ action: "list" })).text).toMatch(/• me [\s\S]*No other/);
  });
});
