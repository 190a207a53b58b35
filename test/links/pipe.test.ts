// Two homes with real brokers and real link processes, joined by a plain pipe.
import { existsSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { NEW_PI, ROOT } from "../support/hosts.ts";
import { link } from "../support/machines.ts";
import { test } from "../support/test.ts";
import { until } from "../support/until.ts";
import { isAlive, killAndWait } from "../support/world.ts";

/** `cut` takes the link down, and returns a function that lets it come up again. */
async function pair(fleet, config) {
  const [near, far] = [fleet.add("near", config), fleet.add("far", config)];
  const [planner, worker] = [await near.library("planner"), await far.library("worker")];
  const block = join(near.home, "cut");
  await link(near, [
    "far",
    "--",
    "sh",
    "-c",
    `test -e '${block}' && { echo unplugged >&2; exit 1; }; exec "$@"`,
    "sh",
    ...far.stdio,
  ]);
  await far.reaches(near);
  const cut = async () => {
    near.file(block, "");
    await killAndWait(near.linkPids[0]);
    await until(async () => (await near.links())[0].fault?.includes("unplugged"));
    return () => rmSync(block);
  };
  return { near, far, planner, worker, cut };
}

test("sends, asks, status and 8 MiB cross in both directions", async ({ fleet }) => {
  const { near, planner, worker } = await pair(fleet);
  const sent = await planner.send("worker@far", "Hello.");
  expect(await worker.next()).toMatchObject({
    text: "Hello.",
    from: { name: "planner@near", id: `${planner.id}@near`, machine: "near" },
  });
  await until(async () => (await planner.status(sent.id)).state === "read");

  const asking = worker.ask("PLANNER@near", "Which?");
  const content = "é".repeat(4 * 1024 * 1024 - 50);
  await (await planner.next()).reply("This.", { attachments: [{ type: "file", name: "big", content }] });
  expect((await asking).attachments[0].content === content).toBe(true);
  expect((await near.cli(["list"])).stdout).toMatch(/^worker@far +\w{8}@far /m);
  expect((await near.cli(["link", "list"])).stdout).toMatch(/^far +sh +far +[\d.]+ ms +1 +0 +up$/m);
  expect((await near.cli(["doctor"])).stdout).toMatch(/^ok +link +far is up/m);
});

test("while the link is down a send is queued and says why, also after a restart; an ask outlives the outage", async ({
  fleet,
}) => {
  const { near, far, planner, worker, cut } = await pair(fleet);
  const asking = planner.ask("worker@far", "Still there?");
  const question = await worker.next();
  const mend = await cut();
  await question.reply("Yes.");
  await planner.send("worker@far", "one");
  await near.killBroker();
  expect((await near.cli(["send", "worker@far", "two"])).stdout).toMatch(
    /^Queued for worker@far.* as the link is down \(.*unplugged/,
  );
  const doctor = await near.cli(["doctor"]);
  expect([doctor.code, doctor.stdout]).toEqual([1, expect.stringMatching(/^FAULT +link +far is down: .*unplugged/m)]);
  await far.killBroker();
  mend();
  expect((await asking).text).toBe("Yes.");
  expect([(await worker.next()).text, (await worker.next()).text, worker.inbox.length]).toEqual(["one", "two", 3]);
});

test("a longer outage ends an ask with its own code, and the answer still comes; then the link works as before", async ({
  fleet,
}) => {
  const { near, far, planner, worker, cut } = await pair(fleet, { crossMachine: { outageMs: 1500 } });
  const asking = planner.ask("worker@far", "Still there?").catch((error) => error);
  const question = await worker.next();
  const mend = await cut();
  expect((await asking).code).toBe("E_LINK_DOWN");
  await expect(planner.ask("worker@far", "Now?")).rejects.toMatchObject({ code: "E_LINK_DOWN" });
  await question.reply("Late.");
  mend();
  expect((await planner.next()).text).toBe("Late.");
  await near.reaches(far);
  const again = planner.ask("worker@far", "And now?");
  await (await worker.next()).reply("Here.");
  expect((await again).text).toBe("Here.");
});

test("a person's word crosses a pipe in both directions, marked with the machine", async ({ fleet }) => {
  const { near, far } = await pair(fleet);
  const [lead, helper] = await Promise.all([near.pi(NEW_PI, "lead"), far.pi(NEW_PI, "helper")]);
  await Promise.all([near.sees("helper@far"), far.sees("lead@near")]);
  await lead.command("prompt", { message: "/intercom send helper@far Stop the migration." });
  expect((await helper.model.next()).news).toMatch(/by hand on near[\s\S]*Stop the migration[\s\S]*typed by a person/);

  const asking = far.cli(["ask", "lead@near", "Deploy?", "--human"]);
  await until(async () => (await near.cli(["pending"])).stdout.includes("Deploy?"));
  await lead.command("prompt", { message: "/intercom reply No." });
  expect([(await asking).stdout, lead.model.turns]).toEqual(["No.\n", []]);
});

test("a worker that starts while its supervisor's machine is out of reach has its update queued", async ({ fleet }) => {
  const { far, planner, cut } = await pair(fleet, { crossMachine: { outageMs: 100 } });
  await far.sees("planner@near");
  const mend = await cut();
  await until(async () => !(await far.cli(["list"])).stdout.includes("planner@near"));
  const model = await far.model();
  const command = [NEW_PI.node, ...far.piArguments(NEW_PI, model), "-p", "Work."];
  const child = far.cli(["run", "--supervisor", "planner@near", "--", ...command]);
  (await model.next()).calls(["contact_supervisor", { reason: "progress_update", message: "Halfway." }]);
  const told = await model.next();
  expect(told.news).toMatch(/queued/i);
  told.say();
  await child;
  mend();
  expect((await planner.next()).text).toContain("Halfway.");
});

test("removing a link tells the senders, and ends its process", async ({ fleet }) => {
  const { near, planner, cut } = await pair(fleet);
  await cut();
  const { id } = await planner.send("worker@far", "never left");
  expect((await near.cli(["link", "remove", "far"])).stdout).toContain("1 unread message");
  expect((await planner.next()).text).toMatch(
    new RegExp(`${id} .*expired unread, because the link to far was removed`),
  );
  await expect(planner.send("worker@far", "x")).rejects.toMatchObject({ code: "E_TARGET_NOT_FOUND" });
  await until(() => near.linkPids.length === 0);
});

test("a link starts with the broker, so a lone command reaches the other machine, and it ends with the broker", async ({
  fleet,
}) => {
  const { near, planner, worker } = await pair(fleet);
  await planner.close();
  const [pid] = near.linkPids;
  await near.killBroker();
  await until(() => !isAlive(pid));
  const asking = near.cli(["ask", "worker@far", "Up?"]);
  await (await worker.next()).reply("Up.");
  expect((await asking).stdout).toBe("Up.\n");
});

test.for([
  ["another version", () => ["sh", "-c", "echo pi-intercom link 2 {}; read x"], /different versions\. Update/],
  ["a prompt", () => ["sh", "-c", "printf Password:; read x; read y"], /printed "Password:"/],
  ["a missing command", () => ["sh", "-c", "no-such-command link stdio"], /not found.*Install pi-intercom there/],
  ["a missing program", () => ["no-such-program"], /no program "no-such-program"/],
])("%s gives a clear error, and no link is kept", async ([, commandFor, error], { fleet }) => {
  const [near, far] = [fleet.add("near"), fleet.add("far")];
  expect(await near.cli(["link", "add", "far", "--", ...commandFor(far)])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(error),
  });
  expect(await near.links()).toEqual([]);
});

test("two machines with one name are refused with the fix, whether they meet directly or at a third", async ({
  fleet,
}) => {
  const [first, second, server] = [fleet.add("laptop"), fleet.add("laptop"), fleet.add("server")];
  const add = async (from, to) => (await from.cli(["link", "add", "other", "--", ...to.stdio])).stderr;
  expect(await add(first, second)).toMatch(/Both machines are called "laptop".*machineName/);
  expect(await add(first, server)).toBe("");
  expect(await add(second, server)).toMatch(/Another machine called "laptop".*machineName/);
  expect((await first.cli(["link", "add", "again", "--", ...server.stdio])).stderr).toContain(
    'already linked, as "other"',
  );
  expect((await server.cli(["link", "remove", "laptop"])).stderr).toContain("Remove it on laptop");
});

test("NATS beyond loopback needs TLS or insisting, and a secret is never shown", async ({ fleet }) => {
  const near = fleet.add("near");
  const add = (...args) => near.cli(["link", "add", "hub", "--nats", ...args]);
  const refused = await add("nats://me:s3cret@hub.invalid");
  expect(refused.stderr).toMatch(/Without TLS.*tls:\/\/hub\.invalid, or add --insecure/);
  for (const { stdout, stderr } of [refused, await add("http://me:s3cret@127.0.0.1")])
    expect(stdout + stderr).not.toContain("s3cret");
  expect(await near.links()).toEqual([]);
});

test("with no link the broker starts nothing, and only the links' own bundles hold their code", async ({ fleet }) => {
  const near = fleet.add("near");
  const planner = await near.library("planner");
  await expect(planner.send("worker@far", "x")).rejects.toThrow(/No machine "far" is linked/);
  expect([near.linkPids, existsSync(near.paths.links)]).toEqual([[], false]);
  const codeOf = (file) => {
    const code = readFileSync(join(ROOT, "dist", file), "utf8");
    return code + [...code.matchAll(/^const \S+ = require\("(\.[^"]+)"\)/gm)].map(([, chunk]) => codeOf(chunk));
  };
  const entries = ["extension", "broker", "client", "cli", "mcp", "opencode", "link", "link-process"];
  for (const text of ["@nats-io", "// machines/"])
    expect(entries.filter((name) => codeOf(`${name}.cjs`).includes(text))).toEqual(["link", "link-process"]);
});
