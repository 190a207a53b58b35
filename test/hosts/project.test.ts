import { join } from "node:path";
import { describe, expect } from "vitest";
import { HOSTS } from "../support/hosts.ts";
import { childEnv } from "../support/subagents.ts";
import { test } from "../support/test.ts";

const send = (to, message, more) => ({ action: "send", to, message, noWake: true, ...more });

describe.each(HOSTS)("on pi $version", (host) => {
  test("a project is a repository: @project, list, peek and readable names keep to it", async ({ world }) => {
    const [[shop, api, cli], [blog]] = [world.repository("shop", "api", "cli"), world.repository("blog")];
    const [lead, unnamed] = await Promise.all([
      world.pi(host, "lead", { cwd: shop }),
      world.pi(host, undefined, { cwd: cli }),
    ]);
    const [writer, coder] = [
      await world.library("writer", { cwd: blog }),
      await world.library("coder", { cwd: join(api, "src") }),
    ];
    const child = await world.pi(host, undefined, { cwd: join(api, "src"), env: childEnv("coder") });
    await world.sees(({ subagent }) => subagent?.supervisorId === coder.id);
    const name = `shop-cli-${unnamed.id.slice(-4)}`;

    world.git(cli, "switch", "-c", "colours");
    await world.sees(({ branch }) => branch === "colours");
    const { text } = await lead.use({ action: "list" });
    expect(text).toMatch(
      /lead .* ~\/shop on main[\s\S]*coder .* on api[\s\S]*other projects:\*\*\n• writer \(\w+\) — ~\/blog$/,
    );
    expect(text).toMatch(new RegExp(`• ${name} .* on colours`));
    expect((await lead.use({ action: "list", to: "@project" })).text).not.toContain("writer");
    expect(await writer.list()).toContainEqual(
      expect.objectContaining({ name: "coder", project: shop, branch: "api" }),
    );

    const reached = ({ text: result }) => [...result.matchAll(/sent to (\S+)/g)].map(([, to]) => to).sort();
    const [toProject, toAll] = [await lead.use(send("@project", "ours")), await lead.use(send("*", "all"))];
    expect([reached(toProject), reached(toAll)]).toEqual([
      ["coder", name],
      ["coder", name, "writer"],
    ]);
    expect([toProject, toAll].map((result) => result.text.includes("1 session of other projects"))).toEqual([
      false,
      true,
    ]);
    expect(reached(await lead.use(send(undefined, "by directory", { cwd: join(api, "src") })))).toEqual(["coder"]);
    expect([child.footer, writer.inbox.map((mail) => mail.text)]).toEqual([undefined, ["all"]]);
    await coder.send("@project", "from its supervisor", { noWake: true });
    await child.footerShows("1 unread");

    for (const to of [name.toUpperCase(), `subagent-chat-${unnamed.id.slice(0, 18)}`]) {
      expect(reached(await lead.use(send(to, "by name")))).toEqual([name]);
    }
    expect((await lead.use({ action: "history", to: name })).text).toContain("by name");
    expect((await world.cli(["log", "--session", name])).stdout).toContain(`lead → ${name}`);
    const peeks = [await lead.use({ action: "peek", to: name }), await lead.use({ action: "peek", to: "writer" })];
    expect(peeks.map(({ details }) => details.error?.code)).toEqual([undefined, "E_NOT_ALLOWED"]);
  });

  test('under "scope": "project" a project sees only itself, unless the variable names a scope', async ({ world }) => {
    world.config({ scope: "project" });
    const [[shop, api], [blog]] = [world.repository("shop", "api"), world.repository("blog")];
    const lead = await world.pi(host, "lead", { cwd: shop, env: { PI_INTERCOM_SCOPE_ID: undefined }, joins: false });
    const env = { PI_INTERCOM_SCOPE_ID: "team" };
    await Promise.all([
      world.library("coder", { cwd: api }),
      world.library("writer", { cwd: blog }),
      world.library("guest", { cwd: shop, env }),
    ]);
    const seen = async () => (await lead.use({ action: "list" })).text.match(/coder|writer|guest/g);
    expect(await seen()).toEqual(["coder"]);
    expect((await world.cli(["list"], { cwd: blog })).stdout.match(/lead|coder|writer|guest/g)).toEqual(["writer"]);
    await lead.slash("/intercom-pool team");
    expect(await seen()).toEqual(["guest"]);
    await lead.slash("/intercom-pool default");
    expect(await seen()).toEqual(["coder"]);
  });
});

test("the command lists this project first, and works in a worktree that has been removed", async ({ world }) => {
  const [[shop, api, gone], [blog]] = [world.repository("shop", "api", "gone"), world.repository("blog")];
  const [writer, coder] = [await world.library("writer", { cwd: blog }), await world.library("coder", { cwd: api })];
  expect((await world.cli(["list"], { cwd: shop })).stdout).toMatch(
    /BRANCH.*\ncoder .* api +~\/shop-api\nwriter .* main +~\/blog\n$/,
  );
  const only = await world.cli(["list", "@project", "--json"], { cwd: shop });
  expect(JSON.parse(only.stdout)).toMatchObject([{ name: "coder", project: shop, branch: "api" }]);
  expect((await world.cli(["send", "*", "all"], { cwd: shop })).stdout).toContain("1 session of other projects");

  world.installInPi();
  const commands = [
    "list",
    "send coder hello",
    "log",
    "doctor",
    "peek coder",
    "inbox",
    "send coder hi --attach notes.txt",
  ];
  const script = `git worktree remove . && ${commands.map((command) => `pi-intercom ${command}`).join(" && ")}`;
  const { stderr } = await world.shell(script, { cwd: gone }).done;
  expect(stderr).toMatch(/^pi-intercom: E_ATTACHMENT: .*shop-gone\/notes\.txt[^\n]*\n$/);
  expect([writer, coder].map(({ inbox }) => inbox.map(({ text }) => text))).toEqual([["all"], ["all", "hello"]]);
});
