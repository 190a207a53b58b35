import { chmodSync, existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect } from "vitest";
import { HOSTS, NEW_PI } from "../support/hosts.ts";
import { test } from "../support/test.ts";
import { until } from "../support/until.ts";

describe.each(HOSTS)("on pi $version", (host) => {
  test("handover sends the model's summary, and nothing if there is none", async ({ world }) => {
    await world.shell(
      "git init -q -b topic && git -c user.name=t -c user.email=t@example.com commit -q --allow-empty -m x",
    ).done;
    const [me, peer] = [await world.pi(host, "me"), await world.library("peer")];
    const handOver = async (answer) => {
      (await me.prompt("We chose SQLite.")).intercom({ action: "handover", to: "peer", message: "Add the index." });
      const request = await me.model.next();
      expect(request).toMatchObject({ tools: [], text: expect.stringMatching(/We chose SQLite[\s\S]*Add the index/) });
      answer(request);
      return (await me.result()).text;
    };
    expect(await handOver((request) => request.fail(400, "no credit"))).toMatch(/^E_HANDOVER: .*no credit/);
    expect(await handOver((request) => request.say(" "))).toMatch(/^E_HANDOVER: .*wrote nothing/);
    expect((await me.use({ action: "handover", to: "peer", replyTo: "x" })).text).toContain('takes no "replyTo"');
    expect((await me.use({ action: "handover", to: "pere" })).text).toMatch(/^E_TARGET_NOT_FOUND/);
    expect(await handOver((request) => request.say("The summary."))).toMatch(/^Message sent to peer/);
    const counted = me.entries.filter(({ type, kind }) => type === "usage" && kind === "handover");
    expect(counted.map(({ usage }) => usage.input)).toEqual(host === NEW_PI ? [0, 100, 100] : []);
    expect(peer.inbox.map(({ text }) => text.split("\n").filter(Boolean))).toEqual([
      [
        "# Handover from me",
        `- Directory: ${world.cwd}`,
        expect.stringMatching(/^- Git: topic at \w{12}$/),
        `- Session file: ${me.file}`,
        expect.stringContaining("Check it against the files"),
        "The summary.",
      ],
    ]);
  });
});

describe("opening a pane outside tmux", () => {
  /** A program that answers as Herdr is described to, and logs its arguments. */
  function herdr(world, { version = "", split = '{"result":{"pane":{"pane_id":"p7"}}}', run = '{"result":{}}' } = {}) {
    const log = join(world.home, "herdr.log");
    const script = `#!/bin/sh\nprintf '%s|' "$@" >> '${log}'; echo >> '${log}'
      case "$1 $2" in "--version ") [ -n "${version}" ] && echo "herdr ${version}";; "pane split") echo noise; echo '${split}';; "pane run") echo '${run}';; esac`;
    chmodSync(world.file(join(world.home, "herdr"), script), 0o755);
    return () => (existsSync(log) ? readFileSync(log, "utf8").trimEnd().split("\n") : []);
  }
  const start = (world) =>
    world.pi(NEW_PI, "me", { env: { HERDR_BIN: join(world.home, "herdr"), PI_BIN: join(world.home, "my pi") } });

  test("Herdr opens one only where nobody is, and the message follows", async ({ world }) => {
    const [calls, cwd, me] = [herdr(world), world.folder("a b; $(c)"), await start(world)];
    const args = { action: "send", cwd, message: "Hello.", openProjectPaneIfMissing: true, focus: false };
    const sending = me.use(args);
    await until(() => calls().length === 2);
    const newcomer = await world.library(undefined, { cwd });
    expect((await sending).details).toMatchObject({ openedProjectPane: true, paneId: "p7", projectRoot: cwd });
    expect((await me.use(args)).details.openedProjectPane).toBeUndefined();
    expect(newcomer.inbox).toHaveLength(2);
    const [, script] = /^pane\|run\|p7\|sh (\S+)\|$/.exec(calls()[1]);
    expect([calls().length, calls()[0]]).toEqual([2, `pane|split|--current|--direction|right|--cwd|${cwd}|`]);
    chmodSync(world.file(join(world.home, "my pi"), '#!/bin/sh\necho "$PWD|$PI_CODING_AGENT_DIR|$*"'), 0o755);
    const ran = await world.run("sh", [script], { env: { PI_CODING_AGENT_DIR: "/of/herdr" } });
    expect(ran.stdout).toBe(`${cwd}|${world.agentDir}|--model scripted/${me.model.id}\n`);
  });

  test("each failure has a code, and says what to run", async ({ world }) => {
    const me = await start(world);
    const cwd = world.folder("it's");
    const attempt = async (more) =>
      (await me.use({ action: "ask", cwd, message: "?", openProjectPaneIfMissing: true, ...more })).text;
    expect(await attempt()).toMatch(/^E_PANE: HERDR_UNAVAILABLE: .*run: cd '.*it'\\''s' && '.*my pi' --model \S+$/);
    expect(await attempt({ cwd: undefined, to: "*" })).toContain("is for one recipient");
    expect(await attempt({ cwd: "nonesuch" })).toContain("VALIDATION_ERROR");
    const split = '{"error":{"code":"bad_flag","message":"no such flag"}}';
    herdr(world, { split });
    expect(await attempt()).toContain("Herdr refused: no such flag");
    herdr(world, { version: "0.7.4", split });
    expect(await attempt()).toContain("HERDR_UNSUPPORTED_VERSION");
    const calls = herdr(world, { run: '{"error":{"code":"pane_not_found","message":"gone"}}' });
    expect([await attempt(), calls().at(-1)]).toEqual([expect.stringContaining("E_PANE: NOT_FOUND"), "pane|close|p7|"]);
  });
});
