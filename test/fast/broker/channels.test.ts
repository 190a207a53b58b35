import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { test } from "../../support/core.ts";
import { profile } from "../../support/raw-client.ts";

const namespace = "demo/v1";
const sha256 = (text) => createHash("sha256").update(text).digest("hex");
const stateFile = (core, key) => join(core.dir, "extension-state", `${sha256(key)}.json`);
const payloads = ({ frames }) => frames.flatMap((frame) => (frame.type === "extension_message" ? frame.payload : []));
const lastOwner = ({ frames }) => frames.findLast(({ type }) => type === "extension_owner");
const settle = (...clients) => Promise.all(clients.map((client) => client.request("list")));
const publish = (client, payload, more) =>
  client.write({ type: "extension_publish", namespace, audience: "capable", payload, ...more });

async function member(core, name, ownerEligible, fields) {
  const client = await core.join(name, {
    session: profile(name, { extensions: [{ namespace, ownerEligible }] }),
    ...fields,
  });
  await settle(client);
  return client;
}

function commit(client, expectedRevision, payload, ownerEpoch = lastOwner(client).ownerEpoch) {
  client.write({ type: "extension_state_commit", namespace, ownerEpoch, expectedRevision, payload });
  return client.next("extension_state_result");
}

test("the owner is the eligible member that connected first, with a new epoch each time", async ({ core }) => {
  const early = await core.join("early");
  const [watcher, b] = [await member(core, "watcher", false), await member(core, "b", true)];
  const seen = [];
  for (const change of [
    () => undefined,
    () => early.write({ type: "extension_capabilities_update", extensions: [{ namespace, ownerEligible: true }] }),
    () => early.write({ type: "extension_capabilities_update", extensions: [] }),
    () => b.hangUp(),
  ]) {
    await change();
    await settle(early, watcher);
    await settle(watcher);
    seen.push(lastOwner(watcher));
  }
  expect(seen.map(({ ownerId }) => ownerId)).toEqual(["b", "early", "b", undefined]);
  expect(new Set(seen.map(({ ownerEpoch }) => ownerEpoch)).size).toBe(4);
});

test("a publish reaches its audience, in its scope, and nothing of it is stored", async ({ core }) => {
  const [owner, b] = [await member(core, "owner", true), await member(core, "b", true)];
  const [outsider, elsewhere] = [await core.join("outsider"), await member(core, "c", true, { scopeId: "other" })];
  publish(b, "for-the-owner", { audience: "owner" });
  await settle(b);
  publish(owner, "for-all", { ownerOnly: true, ownerEpoch: lastOwner(owner).ownerEpoch });
  await settle(owner);
  await settle(b, outsider, elsewhere);
  expect([owner, b, outsider, elsewhere].map(payloads)).toEqual([["for-the-owner", "for-all"], ["for-all"], [], []]);
  expect(readFileSync(join(core.dir, "journal.jsonl"), "utf8")).not.toMatch(/for-all|demo/);
  expect(owner.frames.filter(({ type }) => type === "session_joined").map(({ session }) => session.id)).toEqual([
    "b",
    "outsider",
  ]);
});

test("a bad publish is refused and the connection kept; a bad list ends it", async ({ core }) => {
  const a = await member(core, "a", false);
  const fits = "x".repeat(16 * 1024 - 2);
  for (const [payload, more] of [
    [1, { namespace: "other" }],
    [1, { audience: "all" }],
    [1, { audience: "owner" }],
    [1, { ownerOnly: true }],
    [undefined],
    [`${fits}x`],
  ]) {
    publish(a, payload, more);
    expect((await a.next("error")).code).toBe("E_CHANNEL");
  }
  publish(a, fits);
  await settle(a);
  expect(payloads(a)).toEqual([fits]);

  const many = Array.from({ length: 33 }, (_, index) => ({ namespace: `n${index}`, ownerEligible: true }));
  for (const extensions of [many, [{ namespace: "Upper", ownerEligible: true }]]) {
    const session = profile("bad", { extensions });
    expect((await core.join("bad", { session })).greeting.code).toBe("E_PROTOCOL");
  }
});

test("a member that does not read costs a bounded amount, and the publisher is told", async ({ core }) => {
  const [a, stalled] = [await member(core, "a", false), await member(core, "stalled", true)];
  stalled.stream.pause();
  for (let index = 0; index < 600; index++) publish(a, "x".repeat(16_000), { audience: "owner" });
  expect((await a.next("error")).error).toContain("stalled is not reading");
  await settle(a);
  stalled.stream.resume();
  await settle(stalled);
  expect(payloads(stalled).length + a.frames.filter(({ type }) => type === "error").length).toBe(600);
});

test("state is committed by the owner, by revision, and outlasts a crash", async ({ core }) => {
  const [owner, b] = [await member(core, "owner", true), await member(core, "b", true)];
  expect([
    await commit(owner, 0, { n: 1 }),
    await commit(owner, 0, { n: 2 }),
    await commit(b, 1, { n: 3 }),
    await commit(owner, 1, { n: 4 }, "stale"),
    await commit(owner, 1, "x".repeat(64 * 1024)),
  ]).toMatchObject([
    { committed: true, revision: 1 },
    { committed: false, revision: 1, reason: "Revision mismatch" },
    { committed: false, revision: 1, reason: "Owner validation failed" },
    { committed: false, revision: 1, reason: "Owner validation failed" },
    { committed: false, revision: 1, reason: expect.stringContaining("64 KiB") },
  ]);
  expect(await b.next("extension_state")).toMatchObject({ revision: 1, payload: { n: 1 } });
  core.crash();
  expect(await (await member(core, "c", false)).next("extension_state")).toMatchObject({
    revision: 1,
    payload: { n: 1 },
  });
});

test.for([
  [undefined, namespace],
  ["team", JSON.stringify(["scope", sha256("team"), namespace])],
])(
  "the npm package's state file opens in the scope %s, from its backup if need be",
  async ([scopeId, key], { core }) => {
    const payload = { z: 1, a: ["é"] };
    const stored = {
      formatVersion: 1,
      namespace: key,
      revision: 7,
      updatedAt: 1,
      payloadSha256: sha256(JSON.stringify(payload)),
      payload,
    };
    const path = stateFile(core, key);
    mkdirSync(join(path, ".."));
    writeFileSync(path, JSON.stringify({ ...stored, revision: 8, payload: "altered" }));
    writeFileSync(`${path}.bak`, JSON.stringify(stored));
    const owner = await member(core, "owner", true, { scopeId });
    expect(await owner.next("extension_state")).toMatchObject({ revision: 7, payload });
    await commit(owner, 7, null);
    expect(JSON.parse(readFileSync(path, "utf8"))).toEqual({
      ...stored,
      revision: 8,
      updatedAt: core.clock.now(),
      payloadSha256: sha256("null"),
      payload: null,
    });
    expect(existsSync(`${path}.bak`)).toBe(true);
  },
);
