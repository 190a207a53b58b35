import { readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { describe, expect } from "vitest";
import { HOSTS, NEW_PI } from "../support/hosts.ts";
import { profile, RawClient } from "../support/raw-client.ts";
import { test } from "../support/test.ts";

const CART = "src/cart.ts";
const write = (pi, path, content = "one\ntwo\n") => pi.use({ path, content }, "write");
const edit = (pi, oldText, newText) => pi.use({ path: CART, edits: [{ oldText, newText }] }, "edit");
const REFUSED = /^Not written: .* was changed by the session "bob" \d+s ago.* Read it first/;
const outcomeOf = ({ text, isError }) =>
  isError ? (REFUSED.test(text) ? "refused" : text) : (/\[intercom\].*/.exec(text)?.[0] ?? "plain");

describe.each(HOSTS)("on pi $version", (host) => {
  test("two agents in one checkout, and one in another worktree, learn of each other's changes", async ({ world }) => {
    const [shop, api] = world.repository("shop", "api");
    symlinkSync(join(shop, "src"), join(shop, "link"));
    const bob = await world.pi(host, "bob", { cwd: shop });
    await write(bob, CART, "bob's\n");
    const [ann, eve] = await Promise.all([world.pi(host, "ann", { cwd: shop }), world.pi(host, "eve", { cwd: api })]);

    expect(outcomeOf(await write(ann, CART))).toBe("refused");
    expect(readFileSync(join(shop, CART), "utf8")).toBe("bob's\n");
    expect(outcomeOf(await write(ann, CART))).toBe("plain");
    await bob.use({ path: CART }, "read");
    for (const spelling of ["link/cart.ts", `@./${CART}`, "~/shop-api/../shop/src/cart.ts"]) {
      expect(outcomeOf(await write(bob, CART))).toBe("plain");
      expect([spelling, outcomeOf(await write(ann, spelling))]).toEqual([spelling, "refused"]);
    }
    await edit(bob, "one", "1");
    await ann.use({ path: CART }, "read");
    await ann.command("prompt", { message: "/probe-reload" });
    await ann.use({ action: "list" });
    expect(outcomeOf(await write(ann, CART))).toBe("plain");

    expect(outcomeOf(await write(bob, `file://localhost${shop}/${CART}`))).toContain("Not written");
    expect(outcomeOf(await edit(bob, "one", "1"))).toMatch(
      /^\[intercom\] This file was also changed by the session "ann"/,
    );
    await edit(ann, "two", "2");
    expect(outcomeOf(await edit(bob, "1", "uno"))).toBe("plain");
    expect(outcomeOf(await edit(eve, "one", "1"))).toMatch(
      /same path was changed by the session "bob" \d+s ago, in its own worktree on "main"/,
    );
    expect([outcomeOf(await edit(eve, "two", "2")), outcomeOf(await write(eve, "new.ts"))]).toEqual(["plain", "plain"]);

    await write(bob, "a.ts");
    await write(bob, "b.ts");
    await world.killBroker();
    for (const pi of [bob, ann]) await pi.use({ action: "list" });
    expect(outcomeOf(await write(ann, "a.ts"))).toBe("refused");
    await bob.quit();
    expect(outcomeOf(await write(ann, "b.ts"))).toBe("plain");
    expect(readFileSync(join(world.paths.dir, "journal.jsonl"), "utf8")).not.toMatch(/cart\.ts|"type":"mail"/);

    process.kill(world.brokerPid, "SIGSTOP");
    expect(outcomeOf(await write(ann, "c.ts"))).toBe("plain");
  });

  test("a hundred sessions that have come and gone do not crowd out a warning", async ({ world }) => {
    const [shop] = world.repository("shop");
    await world.client("keeper");
    const files = Array.from({ length: 1000 }, (_, index) => [join(shop, `${index}`.padEnd(80, "p")), Date.now()]);
    for (let index = 0; index < 100; index++) {
      const gone = await RawClient.connect(world.paths.socket);
      await gone.register("", { session: profile(`s${index}`, { cwd: shop }), features: ["mailbox-v1", "files-v1"] });
      gone.write({ type: "files_changed", files });
      await gone.hangUp({ type: "unregister" });
    }
    await write(await world.pi(host, "bob", { cwd: shop }), CART, "bob's\n");
    expect(outcomeOf(await write(await world.pi(host, "ann", { cwd: shop }), CART))).toBe("refused");
  });

  test("a change in another worktree is warned of only until it has been merged", async ({ world }) => {
    const [shop, api] = world.repository("shop", "api");
    const [lead, bob] = await Promise.all([world.pi(host, "lead", { cwd: shop }), world.pi(host, "bob", { cwd: api })]);
    const commit = (checkout, ...files) => {
      world.git(checkout, "add", ...files);
      world.git(checkout, "commit", "-m", "Work");
    };
    const isWarned = async (file) => outcomeOf(await write(lead, file, "the lead's\n")).includes("merge may conflict");
    for (const file of [CART, "again", "picked", "unmerged", "untracked", "left", "dropped"])
      await write(bob, file, "bob's\n");
    commit(api, CART, "again");
    world.git(shop, "merge", "--no-ff", "api");
    commit(api, "unmerged", "left", "dropped");
    commit(api, "picked");
    world.git(shop, "cherry-pick", "api");

    expect(outcomeOf(await edit(lead, "bob's", "ours"))).toBe("plain");
    commit(shop, CART);
    expect([await isWarned(CART), await isWarned("picked"), await isWarned("again")]).toEqual([false, false, false]);
    await write(bob, "again", "more of bob's\n");
    expect([await isWarned("again"), await isWarned("unmerged"), await isWarned("untracked")]).toEqual([
      true,
      true,
      true,
    ]);

    world.git(shop, "worktree", "remove", "--force", api);
    expect([await isWarned(CART), await isWarned("picked"), await isWarned("left")]).toEqual([false, false, true]);
    world.git(shop, "branch", "-D", "api");
    expect([await isWarned("dropped"), lead.process.stderr]).toEqual([false, ""]);
  });

  test('"fileWarnings": false turns that off', async ({ world }) => {
    world.config({ fileWarnings: false });
    const [bob, ann] = await Promise.all([world.pi(host, "bob"), world.pi(host, "ann")]);
    expect([outcomeOf(await write(bob, CART)), outcomeOf(await write(ann, CART))]).toEqual(["plain", "plain"]);
  });
});

test("a model that changes files from a script is warned, whatever the script prints", async ({ world }) => {
  world.piSettings({ defaultTools: ["+codemode"] });
  const [bob, ann] = await Promise.all([world.pi(NEW_PI, "bob"), world.pi(NEW_PI, "ann")]);
  for (const file of [CART, "failed.ts", "caught.ts", "thrown.ts"]) await write(bob, file);
  const run = async (code) => (await ann.use({ code }, "codemode")).text;
  const editing = (path) => `await tools.edit({ path: "${path}", edits: [{ oldText: "one", newText: "1" }] });`;
  const writing = (path) => `await tools.write({ path: "${path}", content: "" })`;

  expect(await run(editing(CART))).toMatch(/completed[\s\S]*also changed by the session "bob".*"src\/cart.ts"/);
  expect(await run(`${editing("failed.ts")} throw new Error("Oops");`)).toMatch(/Oops[\s\S]*"bob".*"failed.ts"/);
  expect(await run(`${writing("caught.ts")}.catch(() => {});`)).toMatch(/Not written: "caught.ts"/);
  expect((await run(writing("thrown.ts"))).match(/Not written/g)).toHaveLength(1);
  expect(await run(writing("own.ts"))).not.toContain("bob");
});
