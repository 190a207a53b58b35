// NATS as people run it: accounts with limits, leaf nodes, and machines that come and go.
import { connect } from "@nats-io/transport-node";
import { expect } from "vitest";
import { link } from "../support/machines.ts";
import { HAS_RELEASE, installSecondRelease } from "../support/released.ts";
import { test } from "../support/test.ts";
import { until } from "../support/until.ts";
import { killAndWait } from "../support/world.ts";
import { freePort, hosts, refusal } from "./servers.ts";

const account = (limits) => `accounts { team { users: [{ user: me }], jetstream { ${limits} } } }\nno_auth_user: me`;
const machinesOf = async (host) => (await host.links()).flatMap(({ machines }) => machines);

async function spyOn(fleet, url) {
  const spy = await connect({ servers: url });
  fleet.onClose(() => spy.close());
  const ask = async (subject) => (await spy.request(`$JS.API.${subject}`)).json();
  return Object.assign(spy, {
    streams: async () => (await ask("STREAM.NAMES")).streams ?? [],
    held: async (name) => (await ask(`STREAM.INFO.PI_INTERCOM_${name}`)).state,
  });
}

async function expectAskCrosses(from, to) {
  (await to.library("echo")).onMessage((mail) => mail.reply(mail.text));
  await from.sees(`echo@${to.name}`);
  expect((await from.cli(["ask", `echo@${to.name}`, "Across."])).stdout).toBe("Across.\n");
}

/** `away` has a session "worker" that the others have seen, and is then switched off. */
async function withOneAway(fleet, more, ...names) {
  const [away, ...others] = hosts(fleet, "away", ...names);
  const { url } = await away.serveNats(await freePort(), more);
  await away.cli(["inbox", "--name", "worker"]);
  const planner = await others[0].library("planner");
  for (const host of [away, ...others]) await link(host, ["team", "--nats", url]);
  await until(async () => (await others[0].cli(["list", "--all", "--json"])).stdout.includes('"worker@away"'));
  await away.killBroker("SIGTERM");
  await others[0].reaches(away, false);
  return { away, others, planner, url, spy: await spyOn(fleet, url) };
}

test.for(["max_file: 1GB", "max_file: 20MB", "max_file: 1GB, disk_max_stream_bytes: 4MB"])(
  "an account that requires a size for each stream is joined, with %s",
  async (limits, { fleet }) => {
    const [laptop, dev] = hosts(fleet, "laptop", "dev");
    const { url } = await dev.serveNats(await freePort(), account(`max_bytes_required: true, ${limits}`));
    for (const host of [laptop, dev]) await link(host, ["team", "--nats", url]);
    await expectAskCrosses(laptop, dev);
  },
);

test("an account with no room for a stream gives the server's reason", async ({ fleet }) => {
  const [laptop, dev] = hosts(fleet, "laptop", "dev");
  const { url } = await dev.serveNats(await freePort(), account("max_file: 1GB, max_streams: 1"));
  await link(dev, ["team", "--nats", url]);
  expect(await refusal(laptop, ["team", "--nats", url])).toMatch(/PI_INTERCOM_laptop: maximum number of streams/);
});

test("a leaf node with its own storage is joined, and is not forgotten while it is cut off", async ({ fleet }) => {
  const [laptop, dev] = hosts(fleet, "laptop", "dev");
  const port = await freePort();
  const hub = await dev.serveNats(await freePort(), `leafnodes { listen: "127.0.0.1:${port}" }`, "domain: hub");
  const remotes = `server_name: leaf\nleafnodes { remotes: [{ url: "nats://127.0.0.1:${port}" }] }`;
  const leaf = await laptop.serveNats(await freePort(), remotes, "domain: leaf");
  const planner = await dev.library("planner");
  await link(dev, ["team", "--nats", hub.url]);
  await link(laptop, ["team", "--nats", leaf.url]);
  await expectAskCrosses(dev, laptop);

  await leaf.kill();
  await dev.killBroker();
  await until(async () => (await machinesOf(dev))[0].fault?.includes("no stream takes it"));
  const { id } = await planner.send("echo@laptop", "Kept.");
  await leaf.start();
  await until(async () => (await planner.status(id)).state === "read");
});

test("mail for an absent machine is held once, however often the link restarts", async ({ fleet }) => {
  const { away, others, planner, spy } = await withOneAway(fleet, "", "laptop");
  const text = "x".repeat(500_000);
  await planner.send("worker@away", text);
  for (let restart = 0; restart < 3; restart++) {
    const { last_seq } = await until(async () => [await spy.held("away")].find(({ bytes }) => bytes > text.length));
    await killAndWait(others[0].linkPids[0]);
    await until(async () => (await spy.held("away")).first_seq > last_seq);
  }
  const { bytes } = await until(async () => [await spy.held("away")].find((held) => held.bytes > text.length));
  expect(bytes).toBeLessThan(1.1 * text.length);
  const inbox = JSON.parse((await away.cli(["inbox", "--name", "worker", "--wait", "--json"])).stdout);
  expect(inbox.map((mail) => mail.text.length)).toEqual([text.length]);
});

test("mail that is over the quota gives the server's reason, stops no other mail, and arrives later", async ({
  fleet,
}) => {
  const { away, others, planner } = await withOneAway(fleet, account("max_file: 3MB"), "laptop", "dev");
  const [laptop, dev] = others;
  await planner.send("worker@away", "x".repeat(4_000_000));
  await until(async () => (await machinesOf(laptop)).some(({ fault }) => /refuses its mail: .*limits/.test(fault)));
  await expectAskCrosses(laptop, dev);
  const [mail] = JSON.parse((await away.cli(["inbox", "--name", "worker", "--wait", "--json"])).stdout);
  expect(mail.text.length).toBe(4_000_000);
});

test("a removed link leaves no stream, and the others forget the machine, also those that were off", async ({
  fleet,
}) => {
  const { away, others, spy } = await withOneAway(fleet, "", "laptop", "dev");
  const [laptop, dev] = others;
  await dev.cli(["inbox", "--name", "reader"]);
  await until(async () => (await laptop.cli(["list", "--all", "--json"])).stdout.includes('"reader@dev"'));
  const sender = await laptop.library("sender");
  await sender.send("reader@dev", "Never read.");
  const { linkPids } = laptop;
  expect((await dev.cli(["link", "remove", "team"])).stderr).toBe("");
  expect(await spy.streams()).toEqual(["PI_INTERCOM_away", "PI_INTERCOM_laptop"]);
  expect((await sender.next()).text).toContain("the link to dev was removed");
  expect([(await machinesOf(laptop)).map(({ name }) => name), laptop.linkPids]).toEqual([["away"], linkPids]);
  await until(async () => String((await machinesOf(away)).map(({ name }) => name)) === "laptop");
});

test("a machine that left while mail waited for it can be given up", async ({ fleet }) => {
  const { others, planner, spy } = await withOneAway(fleet, "", "laptop");
  await planner.send("worker@away", "Never read.");
  await spy.request("$JS.API.STREAM.DELETE.PI_INTERCOM_away");
  await others[0].killBroker();
  await until(async () => (await machinesOf(others[0]))[0].fault.includes("link remove away"));
  await others[0].cli(["link", "remove", "away"]);
  expect([(await planner.next()).text, await machinesOf(others[0])]).toEqual([
    expect.stringContaining("was removed"),
    [],
  ]);
});

test("a link that could not be added leaves no stream, and one whose server is down is removed with a warning", async ({
  fleet,
}) => {
  const [laptop] = hosts(fleet, "laptop");
  const denial = 'permissions { publish { deny: ["$JS.API.CONSUMER.>"] } }';
  const users = `authorization { users: [{ user: me }, { user: limited, password: p, ${denial} }] }\nno_auth_user: me`;
  const server = await laptop.serveNats(await freePort(), users);
  const args = ["team", "--nats", server.url];
  expect(await refusal(laptop, [...args, "--user", "limited"], { env: { NATS_PASSWORD: "p" } })).toMatch(/Permissions/);
  expect(await (await spyOn(fleet, server.url)).streams()).toEqual([]);
  await link(laptop, args);
  await server.kill();
  expect(await laptop.cli(["link", "remove", "team"])).toMatchObject({
    code: 0,
    stderr: expect.stringContaining("nats stream rm PI_INTERCOM_laptop"),
  });
});

test("NATS beside a pipe to the same machine comes up, and says why it passes that one over", async ({ fleet }) => {
  const [laptop, dev] = hosts(fleet, "laptop", "dev");
  const { url } = await dev.serveNats(await freePort());
  await link(laptop, ["box", "--", ...dev.stdio]);
  const add = async (host) => (await host.cli(["link", "add", "team", "--nats", url])).stdout;
  await add(dev);
  expect(await add(laptop)).toMatch(/is up.*"dev" is already linked, as "box"/);
  await expectAskCrosses(laptop, Object.assign(dev, { name: "box" }));
});

test("a machine that never answers, or speaks another version, is reported and holds nothing up", async ({ fleet }) => {
  const [laptop] = hosts(fleet, "laptop");
  const { url } = await laptop.serveNats(await freePort());
  const spy = await spyOn(fleet, url);
  spy.subscribe("pi-intercom.here.laptop", {
    callback() {
      spy.publish("pi-intercom.here.deaf", '{"life":"l","ageMs":1}');
      spy.publish("pi-intercom.here.future", '{"beat":2}');
    },
  });
  const { stdout } = await laptop.cli(["link", "add", "team", "--nats", url]);
  expect(stdout).toMatch(/deaf \(it is connected but does not answer/);
  expect(stdout).toMatch(/future \(its version.*Update pi-intercom/);
});

test.for([
  [[], false],
  [["--by-hand"], true],
])("with the flags %j, a person's word crosses: %s", async ([flags, crosses], { fleet }) => {
  const [laptop, dev] = hosts(fleet, "laptop", "dev");
  const { url } = await dev.serveNats(await freePort());
  const [person, worker] = [await laptop.client("person"), await dev.library("worker")];
  await link(laptop, ["team", "--nats", url, "--by-hand"]);
  await link(dev, ["team", "--nats", url, ...flags]);
  await laptop.sees("worker@dev");
  await person.send({ to: "worker@dev" }, { content: { text: "Stop." }, byHand: true });
  expect((await worker.next()).byHand).toBe(crosses);
});

test.runIf(HAS_RELEASE)(
  "release 1.1.0 shares an account with this one, which then takes over its link",
  async ({ fleet }) => {
    const [laptop, dev] = hosts(fleet, "laptop", "dev");
    const { url } = await dev.serveNats(await freePort());
    const old = (...args) => dev.spawn(process.execPath, [oldCli, ...args]);
    const oldCli = installSecondRelease(dev);
    old("serve", "--name", "old", "--", "cat");
    expect((await old("link", "add", "team", "--nats", url).done).code).toBe(0);
    await link(laptop, ["team", "--nats", url]);
    await laptop.sees("old@dev");
    expect((await laptop.cli(["ask", "old@dev", "Across."])).stdout).toBe("Across.\n");
    await expectAskCrosses(laptop, dev);
  },
);
