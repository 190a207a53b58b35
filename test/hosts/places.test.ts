// Projects as people have them: with namesakes, dotfiles, other formats, and worktrees that come and go.
import { join } from "node:path";
import { expect } from "vitest";
import { NEW_PI } from "../support/hosts.ts";
import { test } from "../support/test.ts";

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
