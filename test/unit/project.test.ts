import { rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { placeOf } from "../../system/project.ts";
import { test } from "../support/test.ts";

test("all worktrees and subfolders of a repository are one project, however the path is spelled", ({ world }) => {
  const [shop, api] = world.repository("shop", "api");
  symlinkSync(api, join(world.home, "link"));
  world.git(shop, "worktree", "add", "-b", "feature/nested", ".trees/nested");
  expect(
    [shop, join(api, "src"), join(world.home, "link/src"), join(shop, ".trees/nested"), join(shop, ".git/hooks")].map(
      placeOf,
    ),
  ).toEqual([
    { projectRoot: shop, worktree: shop, branch: "main" },
    { projectRoot: shop, worktree: api, branch: "api" },
    { projectRoot: shop, worktree: api, branch: "api" },
    { projectRoot: shop, worktree: join(shop, ".trees/nested"), branch: "feature/nested" },
    { projectRoot: shop, worktree: shop, branch: "main" },
  ]);
});

test("a plain directory, a repository inside another, and a stray .git folder", ({ world }) => {
  const [shop] = world.repository("shop");
  const [inner] = world.repository("shop/vendor/inner");
  world.folder("shop/src/.git");
  expect([world.cwd, inner, join(shop, "src")].map((path) => placeOf(path).projectRoot)).toEqual([
    world.cwd,
    inner,
    shop,
  ]);
});

test("a detached head is named by its commit", ({ world }) => {
  const [shop] = world.repository("shop");
  world.git(shop, "switch", "--detach");
  expect(placeOf(shop).branch).toBe(`detached at ${world.git(shop, "rev-parse", "HEAD").slice(0, 7)}`);
});

test("a submodule belongs to the checkout that holds it", ({ world }) => {
  const [[shop, api], [library]] = [world.repository("shop", "api"), world.repository("library")];
  for (const checkout of [shop, api]) world.git(checkout, "submodule", "add", library, "lib");
  expect([shop, api].map((checkout) => placeOf(join(checkout, "lib/src")))).toEqual([shop, api].map(placeOf));
  world.git(join(shop, "lib"), "worktree", "add", join(world.home, "apart"));
  expect(placeOf(join(world.home, "apart")).branch).toBe("apart");
});

test.for([
  ["bare.git", "bare.git"],
  ["bare/.bare", "bare"],
])("the worktrees of the bare repository %s are the project %s", ([path, project], { world }) => {
  const bare = join(world.home, path);
  world.git(world.home, "clone", "--bare", world.repository("shop")[0], bare);
  const trees = ["a", "b"].map((name) => join(world.home, name));
  for (const tree of trees) world.git(bare, "worktree", "add", tree);
  world.git(trees[0], "submodule", "add", world.repository("library")[0], "lib");
  expect(placeOf(join(trees[0], "lib"))).toEqual(placeOf(trees[0]));
  expect([...trees, bare].map(placeOf)).toMatchObject(
    ["a", "b", "main"].map((branch) => ({ projectRoot: join(world.home, project), branch })),
  );
});

test("a worktree that git has forgotten keeps its project, and one that is gone is its directory", ({ world }) => {
  const [shop, forgotten, gone] = world.repository("shop", "forgotten", "gone");
  rmSync(join(shop, ".git/worktrees/shop-forgotten"), { recursive: true });
  world.git(shop, "worktree", "remove", gone);
  expect([forgotten, gone, join(shop, "removed")].map(placeOf)).toEqual([
    { projectRoot: shop, worktree: forgotten },
    { projectRoot: gone },
    placeOf(shop),
  ]);
});
