// Projects as people have them: with namesakes, dotfiles, other formats, and worktrees that come and go.
import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { expect } from "vitest";
import { HOSTS, NEW_PI } from "../support/hosts.ts";
import { test } from "../support/test.ts";

const HAS_REFTABLE = spawnSync("git", ["init", "-h"]).output?.join().includes("ref-format");
const HAS_JJ = spawnSync("jj", ["--version"]).status === 0;

const tell = (to, message) => ({ action: "send", to, message, noWake: true });

test("a home folder that is a repository of dotfiles does not make one team of the folders in it", async ({
  world,
}) => {
  const [[plugin], [notes]] = [world.repository("plugin"), world.repository("notes")];
  world.git(world.home, "init", "-b", "dotfiles");
  world.git(world.home, "submodule", "add", plugin, ".vim/plugin");
  const [shop, blog] = [world.folder("shop"), world.folder("blog")];
  const [lead, coder, writer] = await Promise.all([
    world.pi(NEW_PI, "lead", { cwd: shop }),
    world.pi(NEW_PI, "coder", { cwd: shop }),
    world.pi(NEW_PI, "writer", { cwd: blog }),
  ]);
  expect((await lead.use(tell("@project", "ours"))).text.match(/sent to \S+/g)).toEqual(["sent to coder"]);
  await coder.footerShows("1 unread");
  expect(writer.footer).toBeUndefined();

  const vim = join(world.home, ".vim/plugin");
  for (const [index, cwd] of [join(notes, "src"), join(vim, "src"), world.home].entries())
    world.shell(`pi-intercom serve --name at-${index} -- cat`, { cwd });
  const seen = await Promise.all(["writer", "at-0", "at-1", "at-2"].map((name) => world.sees(name)));
  expect(seen.map(({ projectRoot, branch }) => [projectRoot, branch])).toEqual([
    [blog, undefined],
    [notes, "main"],
    [vim, "main"],
    [world.home, "dotfiles"],
  ]);
});

test.runIf(HAS_REFTABLE)("under reftable, the branch of each worktree is shown and followed", async ({ world }) => {
  world.env.GIT_DEFAULT_REF_FORMAT = "reftable";
  const [shop, api] = world.repository("shop", "api");
  expect(world.git(shop, "rev-parse", "--show-ref-format")).toBe("reftable");
  const [lead] = await Promise.all([world.pi(NEW_PI, "lead", { cwd: shop }), world.pi(NEW_PI, "api", { cwd: api })]);
  const isOn = (name, branch) => world.sees((session) => session.name === name && session.branch === branch);
  await Promise.all([isOn("lead", "main"), isOn("api", "api")]);

  world.git(api, "switch", "-c", "feature/cart");
  world.git(shop, "switch", "--detach");
  const detached = `detached at ${world.git(shop, "rev-parse", "HEAD").slice(0, 7)}`;
  await Promise.all([isOn("lead", detached), isOn("api", "feature/cart")]);
  expect((await lead.use({ action: "list", to: "@project" })).text).toMatch(/• api .* on feature\/cart/);
  expect(lead.process.stderr).toBe("");
});

test.runIf(HAS_JJ).for(["--colocate", "--no-colocate"])(
  "the workspaces of a jj repository made with %s are one project",
  async (flag, { world }) => {
    const script = `jj git init ${flag} shop && jj git init ${flag} blog && cd shop && jj workspace add ../shop-api`;
    expect((await world.shell(script, { cwd: world.home }).done).code).toBe(0);
    const lead = await world.pi(NEW_PI, "lead", { cwd: world.folder("shop-api/src") });
    await world.library("coder", { cwd: world.folder("shop") });
    await world.library("writer", { cwd: world.folder("blog") });
    expect((await lead.use(tell("@project", "ours"))).text.match(/sent to \S+/g)).toEqual(["sent to coder"]);
    expect(await world.sees("lead")).toMatchObject({
      projectRoot: world.folder("shop"),
      worktree: world.folder("shop-api"),
    });
  },
);

test("of two repositories that each have a lead, each worker reaches its own, also while that is closed", async ({
  world,
}) => {
  const [[shop, api], [blog, posts]] = [world.repository("shop", "api"), world.repository("blog", "posts")];
  const [shopLead, blogLead, coder] = await Promise.all([
    world.pi(NEW_PI, "lead", { cwd: shop }),
    world.pi(NEW_PI, "lead", { cwd: blog }),
    world.pi(NEW_PI, "coder", { cwd: api }),
  ]);
  const report = async () => (await coder.use(tell("lead", "Done."))).text;
  expect(await report()).toMatch(/^Message sent to lead in ~\/shop\b/);
  await shopLead.footerShows("1 unread");
  const peeked = async (cwd) => (await world.cli(["peek", "lead", "--json"], { cwd })).stdout;
  expect([await peeked(api), await peeked(posts)]).toEqual(
    [shopLead, blogLead].map(({ id }) => expect.stringContaining(id)),
  );
  expect((await world.cli(["send", "lead", "Whose?"])).stderr).toContain("E_AMBIGUOUS_TARGET");
  expect((await shopLead.use(tell("lead", "From lead to lead."))).text).toMatch(/^Message sent to lead in ~\/blog\b/);

  await shopLead.quit();
  expect(await report()).toMatch(/^Message queued for lead in ~\/shop: it is not connected/);
  const newcomer = await world.library("newcomer", { cwd: api });
  const { id, state } = await newcomer.send("lead", "Hello.");
  const { to } = await (await world.client(undefined, { observer: true })).call("status", { messageId: id });
  expect([state, to.id]).toEqual(["queued", shopLead.id]);
  expect(blogLead.footer).toContain("1 unread");
});

test.for(HOSTS)(
  "on pi $version, a worker whose worktree has been removed says so, and takes no task until it is back",
  async (host, { world }) => {
    const [shop, api] = world.repository("shop", "api");
    const [lead, coder] = await Promise.all([
      world.pi(NEW_PI, "lead", { cwd: shop }),
      world.pi(host, "coder", { cwd: api }),
    ]);
    const giveTask = async () => (await lead.use({ action: "send", to: "coder", message: "Add a cart." })).text;
    const REFUSED = /^E_TARGET_UNABLE: coder can take no task, because its folder \S+\/shop-api has been removed/;

    await world.seesState("coder", "idle");
    world.git(shop, "worktree", "remove", api);
    expect(await giveTask()).toMatch(REFUSED);
    expect((await lead.use({ action: "list" })).text).toMatch(/coder .*stranded: its folder has been removed/);
    await world.killBroker();
    await world.seesState("coder", "stranded");
    expect([await giveTask(), coder.model.turns]).toEqual([expect.stringMatching(REFUSED), []]);

    const asking = world.cli(["ask", "coder", "What did you change?"]);
    (await coder.model.next()).intercom({ action: "reply", message: "Nothing." });
    await coder.result();
    expect(await asking).toMatchObject({ code: 0, stdout: "Nothing.\n" });

    world.git(shop, "worktree", "add", api, "api");
    await world.seesState("coder", "idle");
    expect(await giveTask()).toContain("sent to coder");

    // A worker that tidies up after itself still ends its task in the usual way.
    (await coder.model.next()).calls(["bash", { command: "git worktree remove ." }]);
    (await coder.model.next()).say("The cart is merged.");
    const { text } = await lead.model.next();
    expect([text.includes("The cart is merged."), text.includes("paused, not ended"), coder.process.stderr]).toEqual([
      true,
      false,
      "",
    ]);
    await world.seesState("coder", "stranded");
  },
);
