import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect } from "vitest";
import { HOSTS, ROOT } from "../support/hosts.ts";
import { installBuild } from "../support/released.ts";
import { test } from "../support/test.ts";
import { occurrences, until } from "../support/until.ts";

describe.each(HOSTS)("on pi $version", (host) => {
  test("a session carries on when an update replaces its files, and a reload takes the update up", async ({
    world,
  }) => {
    const dist = dirname(installBuild(world, 0));
    const pi = await world.pi(host, "me", {
      extensions: [dirname(dist), join(ROOT, "test/support/probe-extension.ts")],
    });
    const renamed = (text) =>
      text.replace(/-([\w-]{8})\.cjs/g, (all, hash) => (/[A-Z\d]/.test(hash) ? `-new${all}` : all));
    for (const name of readdirSync(dist).filter((each) => each.endsWith(".cjs"))) {
      const code = renamed(readFileSync(join(dist, name), "utf8"));
      rmSync(join(dist, name));
      writeFileSync(
        join(dist, renamed(name)),
        name === "extension.cjs" ? `${code}\nprocess.stderr.write("updated");` : code,
      );
    }
    await world.killBroker();
    expect(await pi.slash("/intercom")).toContain("me");
    expect((await pi.use({ action: "handover", to: "nobody" })).text).toContain("E_TARGET_NOT_FOUND");
    expect(pi.process.stderr).toBe("");
    await pi.command("prompt", { message: "/probe-reload" });
    await until(() => pi.process.stderr === "updated");
  });

  test("a print-mode session asks, prints only its own answer, and exits by itself", async ({ world }) => {
    const peer = await world.library("peer");
    peer.onMessage((message) => message.reply("42"));
    const pi = await world.printPi(host);
    (await pi.model.next()).intercom({ action: "ask", to: "peer", message: "How many?" });
    const turn = await pi.model.next();
    expect(turn.results).toEqual(["**Reply from peer:**\n42"]);
    turn.say("It is 42.");
    expect(await pi.done).toEqual({ code: 0, stdout: "It is 42.\n", stderr: "" });
  });

  test("an unnamed session answers to both aliases, keeps no title, and shows a rename", async ({ world }) => {
    world.config({ inboundTrigger: "never" });
    const me = await world.pi(host);
    const peer = await world.library("peer");
    for (const length of [8, 18]) {
      expect((await peer.send(`subagent-chat-${me.id.slice(0, length)}`, "hi")).state).toBe("received");
    }
    expect((await me.command("get_state")).sessionName).toBeUndefined();
    expect((await me.use({ command: "echo $PI_INTERCOM_SESSION_ID" }, "bash")).text.trim()).toBe(me.id);
    await me.command("set_session_name", { name: "renamed" });
    expect(await world.sees("renamed")).toMatchObject({ id: me.id, status: "idle", contextPct: 0 });
  });

  test("reload, new, resume, fork and quit each leave exactly one session, which gets its mail once", async ({
    world,
  }) => {
    const me = await world.pi(host, "me");
    const peer = await world.library("peer");
    const others = async () => (await peer.list()).map(({ id }) => id).filter((id) => id !== peer.id);
    const check = async (word) => {
      await me.refreshState();
      await until(async () => String(await others()) === me.id);
      await peer.send(me.id, word);
      const turn = await me.model.next();
      expect(occurrences(turn.text, word)).toBe(1);
      await me.finish(turn);
      return me.id;
    };
    await me.finish(await me.prompt("first"));
    await me.finish(await me.prompt("second"));
    const { id, file } = me;

    await me.command("prompt", { message: "/probe-reload" });
    expect(await check("after-reload")).toBe(id);
    await me.command("new_session");
    expect(await check("after-new")).not.toBe(id);
    await me.command("switch_session", { sessionPath: file });
    expect(await check("after-resume")).toBe(id);
    const { messages } = await me.command("get_fork_messages");
    await me.command("fork", { entryId: messages[1].entryId });
    expect(await check("after-fork")).not.toBe(id);

    expect(await me.quit()).toBe(0);
    expect(await others()).toEqual([]);
    expect(me.process.stderr).toBe("");
    expect(me.events.filter(({ type }) => type === "extension_error")).toEqual([]);
    expect(me.notifications).toEqual([]);
  });

  test("quitting in the middle of an ask ends it, and withdraws it", async ({ world }) => {
    const me = await world.pi(host, "me");
    const peer = await world.client("peer");
    (await me.prompt()).intercom({ action: "ask", to: "peer", message: "Still there?" });
    await until(() => peer.openAsks.size === 1);
    me.model.script = (turn) => turn.say();
    expect(await me.quit()).toBe(0);
    await until(() => peer.openAsks.size === 0);
  });

  test("the second holder of a stable id joins under another and says so", async ({ world }) => {
    const env = { PI_INTERCOM_STABLE_ID: "build-bot" };
    await world.pi(host, "first", { env });
    const second = await world.pi(host, "second", { env });
    expect((await world.sees("first")).id).toBe("build-bot");
    const { id } = await world.sees("second");
    expect(second.notifications).toEqual([
      `Intercom: Another session holds the id build-bot (E_SESSION_HELD), so this one is ${id}.`,
    ]);
    await second.command("prompt", { message: "/probe-reload" });
    expect((await world.sees("second")).id).toBe(id);
  });

  test("a broker that cannot start gives its cause, and pi carries on", async ({ world }) => {
    world.config({ brokerCommand: "no-such-runtime" });
    const me = await world.pi(host, "me", { joins: false });
    await me.footerShows("broker unreachable");
    const { text, details } = await me.use({ action: "list" });
    expect(details.error.code).toBe("E_BROKER_UNAVAILABLE");
    expect(text).toContain('"no-such-runtime" was not found');
    expect(me.notifications).toHaveLength(1);

    world.config({});
    await world.sees("me");
    await until(() => me.footer === undefined);
  });

  test("with a config that cannot be parsed pi starts, and mail wakes nothing until it is mended", async ({
    world,
  }) => {
    world.config('{\n  "replyHint": true\n  "status": "x"\n}');
    const me = await world.pi(host, "me");
    expect(me.notifications).toEqual([expect.stringContaining("config.json: line 3, column 3: comma expected")]);
    const peer = await world.library("peer");
    await peer.send("me", "while broken");
    await me.footerShows("1 unread");

    world.config({});
    await peer.send("me", "once mended");
    expect((await me.model.next()).news).toMatch(/while broken[\s\S]*once mended/);
  });

  test("a session with no model shows its mail instead of failing to start a turn", async ({ world }) => {
    const pi = world.spawn(host.node, [host.cli, "-e", ROOT, "--mode", "rpc"]);
    await (await world.library("peer")).send((await world.sees(({ pid }) => pid === pi.child.pid)).id, "hello");
    await until(() => pi.stdout.includes("intercom_message"));
    expect(pi.stdout).not.toMatch(/extension_error|agent_start/);
  });

  test("turned off, there is no tool and no broker", async ({ world }) => {
    world.config({ enabled: false });
    const me = await world.pi(host, "me", { joins: false });
    expect((await me.prompt()).tools).not.toContain("intercom");
    expect(existsSync(world.paths.log)).toBe(false);
  });

  test("the extension adds at most 2,498 characters to a request, and loads from source too", async ({ world }) => {
    const requestWith = async (extensions) => {
      const pi = await world.printPi(host, { extensions });
      const { body } = await pi.model.next();
      return { ...body, model: undefined };
    };
    const [bare, built, source] = await Promise.all([[], [ROOT], [join(ROOT, "index.ts")]].map(requestWith));
    // The skill's path is part of the cost, so it is counted as that of an installed package.
    const sizeOf = (body) =>
      JSON.stringify(body).replaceAll(ROOT, "/home/someone/.pi/agent/extensions/pi-intercom").length;
    expect(sizeOf(built) - sizeOf(bare)).toBeLessThanOrEqual(2498);
    expect(source.tools).toEqual(built.tools);
  });

  test("two SDK sessions in one process have their own identities and talk", async ({ world }) => {
    const [asker, answerer] = [await world.model(), await world.model()];
    const script = join(ROOT, "test/support/two-sdk-sessions.mjs");
    const sdk = world.spawn(host.node, [script, host.sdk, ROOT, asker.id, answerer.id]);
    const [one, two] = [await world.sees("one"), await world.sees("two")];
    expect(one.pid).toBe(two.pid);
    expect(one.id).not.toBe(two.id);

    (await asker.next()).intercom({ action: "ask", to: "two", message: "Are you there?" });
    const question = await answerer.next();
    expect(question.news).toContain("**From one**");
    answerer.script = (turn) => turn.say();
    question.intercom({ action: "reply", message: "Here." });
    const turn = await asker.next();
    expect(turn.results).toEqual(["**Reply from two:**\nHere."]);
    turn.say();
    expect(await sdk.done).toEqual({ code: 0, stdout: "", stderr: "" });
  });
});
