// A letter with an accent is typed as one character, and often stored on a Mac as two.
import { createHash } from "node:crypto";
import { join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { sameDirectory } from "../../protocol/addresses.ts";
import { NEW_PI } from "../support/hosts.ts";
import { link } from "../support/machines.ts";
import { test } from "../support/test.ts";

const [TYPED, STORED] = ["NFC", "NFD"].map((form) => "Café-한글".normalize(form));
const json = async (running) => JSON.parse((await running).stdout);
const releasedIdOf = (name) =>
  createHash("sha256").update(`pi-intercom command\n${name.toLowerCase()}`).digest("hex").slice(0, 32);

test.for([
  [STORED, TYPED],
  [TYPED, STORED],
])("a name is reached, inherited and searched for in its other spelling (%#)", async ([own, other], { world }) => {
  const [first, sender] = [await world.library(own), await world.library("sender")];
  await sender.send(other.toUpperCase(), `About ${own}.`);
  await first.next();
  await first.close();
  await sender.send(own, "Later.");
  expect((await (await world.library(other)).next()).text).toBe("Later.");

  const observer = await world.client(undefined, { observer: true });
  for (const search of [{ session: other }, { query: other }])
    expect((await observer.call("history", { ...search, limit: 10 }))[0]?.message.content.text).toBe(`About ${own}.`);
});

test("two connected sessions whose names look the same are namesakes", async ({ world }) => {
  for (const name of [TYPED, STORED]) await world.library(name);
  expect((await world.cli(["send", TYPED, "Hello."])).stderr).toContain("2 sessions match");
});

test("an unnamed pi is reached by its folder's name as that is typed", async ({ world }) => {
  const pi = await world.pi(NEW_PI, undefined, { cwd: world.folder(STORED) });
  expect((await world.cli(["send", `${TYPED}-${pi.id.slice(-4)}`, "Hello."])).stderr).toBe("");
  expect((await pi.model.next()).news).toContain("Hello.");
});

test("the command has one id under both spellings, and the mail of the id that it had before", async ({ world }) => {
  await (await world.client(STORED, { id: releasedIdOf(STORED), roaming: true })).close();
  const peer = await world.library("peer");
  await peer.send(releasedIdOf(STORED), "Kept.");
  expect(await json(world.cli(["inbox", "--name", STORED, "--json"]))).toMatchObject([{ text: "Kept." }]);
  for (const name of [TYPED, STORED]) {
    await world.cli(["send", "peer", "Hello.", "--name", name]);
    expect((await peer.next()).from.id).toBe(releasedIdOf(TYPED));
  }
});

test.for([
  ["darwin", true],
  ["linux", false],
  ["win32", false],
])("on %s, both spellings are one directory: %s", ([value, isSame]) => {
  const { platform } = process;
  onTestFinished(() => void Object.defineProperty(process, "platform", { value: platform }));
  Object.defineProperty(process, "platform", { value });
  expect(sameDirectory(join("/work", TYPED), join("/work", STORED))).toBe(isSame);
});

const inScope = (id) => ({ env: { PI_INTERCOM_SCOPE_ID: id } });

test("both spellings are one scope, which keeps its mail and history over a restart", async ({ world }) => {
  await (await world.library("ann", inScope(STORED))).close();
  expect((await world.cli(["send", "ann", "Kept."], inScope(TYPED))).code).toBe(0);
  await world.killBroker("SIGTERM");
  expect((await (await world.library("ann", inScope(TYPED))).next()).text).toBe("Kept.");
  for (const id of [TYPED, STORED]) expect((await world.cli(["log"], inScope(id))).stdout).toContain("Kept.");
  expect((await world.cli(["send", "ann", "Hello."], inScope(TYPED.toUpperCase()))).stderr).toContain("No session");
});

test("a scope crosses a link to a machine that spells it the other way", async ({ fleet }) => {
  const [near, far] = [fleet.add("near"), fleet.add("far")];
  const [planner, worker] = [
    await near.library("planner", inScope(TYPED)),
    await far.library("worker", inScope(STORED)),
  ];
  worker.onMessage((mail) => mail.reply("This."));
  await link(near, ["far", "--", ...far.stdio]);
  await far.reaches(near);
  expect((await planner.ask("worker@far", "Which?")).text).toBe("This.");
});
