// What is particular to NATS, with the real server on 127.0.0.1.
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { connect, nkeys } from "@nats-io/transport-node";
import { expect } from "vitest";
import { link } from "../support/machines.ts";
import { test } from "../support/test.ts";
import { until } from "../support/until.ts";
import { killAndWait } from "../support/world.ts";
import { freePort, hosts, refusal, relay } from "./servers.ts";

test("NATS holds mail between two machines that are never online together, and the receipt too", async ({ fleet }) => {
  const [laptop, dev] = hosts(fleet, "laptop", "dev");
  const { url } = await dev.serveNats(await freePort(), "max_payload: 64KB");
  for (const host of [laptop, dev]) await link(host, ["team", "--nats", url]);
  await dev.cli(["inbox", "--name", "worker"]);
  await until(async () => (await laptop.cli(["list", "--all", "--json"])).stdout.includes('"worker@dev"'));
  await dev.killBroker("SIGTERM");

  const text = "large ".repeat(500_000);
  const { id, linkFault } = JSON.parse((await laptop.cli(["send", "worker@dev", "--json"], { input: text })).stdout);
  expect(linkFault).toContain("not connected to NATS");
  const spy = await connect({ servers: url });
  fleet.onClose(() => spy.close());
  const held = async (name) => (await spy.request(`$JS.API.STREAM.INFO.PI_INTERCOM_${name}`)).json().state;
  await until(async () => (await held("dev")).bytes > text.length);
  await laptop.killBroker("SIGTERM");

  const { last_seq: before } = await held("laptop");
  const [got] = JSON.parse((await dev.cli(["inbox", "--name", "worker", "--wait", "--json"])).stdout);
  expect(got.text === text).toBe(true);
  await until(async () => (await held("laptop")).last_seq > before + 1);
  await dev.killBroker("SIGTERM");
  await until(async () => (await laptop.cli(["status", id])).stdout === "read\n");
});

test("over a slow connection to NATS, a large message arrives without the link breaking", async ({ fleet }) => {
  const [laptop, dev] = hosts(fleet, "laptop", "dev");
  const [port, slow] = [await freePort(), await freePort()];
  const { url } = await dev.serveNats(port);
  fleet.onClose((await relay({ port: slow, host: "127.0.0.1" }, { port, host: "127.0.0.1" }, 100_000)).close);
  const [planner, worker] = [await laptop.library("planner"), await dev.library("worker")];
  await link(dev, ["team", "--nats", url]);
  await link(laptop, ["team", "--nats", `127.0.0.1:${slow}`]);
  const { linkPids } = laptop;
  await planner.send("worker@dev", "x".repeat(2_500_000));
  expect([(await worker.next()).text.length, laptop.linkPids]).toEqual([2_500_000, linkPids]);
});

test("a link waits for a NATS cluster that has no leader, and does not begin again each time", async ({ fleet }) => {
  const [laptop] = hosts(fleet, "laptop");
  const [survivor, ...others] = await laptop.serveCluster();
  await laptop.library("planner");
  await link(laptop, ["team", "--nats", survivor.url]);
  await Promise.all(others.map((server) => server.kill()));
  const spy = await connect({ servers: survivor.url });
  fleet.onClose(() => spy.close());
  const asked = [];
  // An answer goes to `_INBOX.<connection>.<request>`.
  spy.subscribe("$JS.API.>", { callback: (_, { subject, reply }) => asked.push(`${subject} ${reply.split(".")[1]}`) });
  await spy.flush();
  await killAndWait(laptop.linkPids[0]);
  const askedAgain = (each, index) => !each.includes("MSG.NEXT") && asked.indexOf(each) < index;
  await until(
    () => asked.some(askedAgain),
    () => `a request repeated on one connection, in ${asked}`,
  );
});

test("a long exchange over NATS never stalls until an ask times out", async ({ fleet }) => {
  const [laptop, dev] = hosts(fleet, "laptop", "dev");
  const { url } = await dev.serveNats(await freePort());
  const [planner, worker] = [await laptop.library("planner"), await dev.library("worker")];
  for (const host of [dev, laptop]) await link(host, ["team", "--nats", url]);
  worker.onMessage((message) => message.reply(message.text));
  for (let round = 1; round <= 200; round++) {
    const text = "x".repeat((round * 7919) % 50_000);
    expect((await planner.ask("worker@dev", text, { timeoutMs: 8000 })).text.length).toBe(text.length);
  }
});

test("NATS refuses a second machine of one name, whether or not the first is online, unless it takes over", async ({
  fleet,
}) => {
  const [first, second] = hosts(fleet, "laptop", "laptop");
  const args = ["team", "--nats", (await first.serveNats(await freePort())).url];
  await link(first, args);
  expect(await refusal(second, args)).toMatch(/Another machine called "laptop".*machineName/);
  await first.killBroker("SIGTERM");
  expect(await refusal(second, args)).toMatch(/--take-over/);
  expect(await refusal(second, [...args, "--take-over"])).toBe("");
});

test("NATS with TLS, a password and an nkey; no secret shows in output, logs or process arguments", async ({
  fleet,
}) => {
  const [laptop, dev] = hosts(fleet, "laptop", "dev");
  const [cert, key] = [join(dev.home, "cert.pem"), join(dev.home, "key.pem")];
  const subject = ["-subj", "/CN=localhost", "-addext", "subjectAltName=DNS:localhost,IP:127.0.0.1"];
  execFileSync("openssl", ["req", "-x509", "-newkey", "rsa:2048", "-nodes", ...subject, "-keyout", key, "-out", cert], {
    stdio: "pipe",
  });
  const user = nkeys.createUser();
  const seed = Buffer.from(user.getSeed()).toString();
  const users = `{ user: me, password: s3cret }, { nkey: ${user.getPublicKey()} }`;
  const { url } = await dev.serveNats(
    await freePort(),
    `tls { cert_file: "${cert}", key_file: "${key}" }\nauthorization { users: [${users}] }`,
  );

  const args = ["team", "--nats", `tls://${url}`, "--tlsca", cert];
  expect(await refusal(laptop, args.slice(0, 3))).toMatch(/self.signed/);
  const wrong = await refusal(laptop, [...args, "--user", "me"], { env: { NATS_PASSWORD: "wr0ng" } });
  expect([/Authorization/.test(wrong), wrong.includes("wr0ng")]).toEqual([true, false]);
  await link(laptop, [...args, "--user", "me"], { env: { NATS_PASSWORD: "s3cret" } });
  await link(dev, [...args, "--nkey", dev.file(join(dev.home, "user.nk"), `${seed}\n`)]);
  await laptop.reaches(dev);

  const shown = [execFileSync("ps", ["-A", "-ww", "-o", "args="], { encoding: "utf8" })];
  for (const host of [laptop, dev]) {
    for (const command of [["doctor"], ["link", "list", "--json"]]) shown.push((await host.cli(command)).stdout);
    for (const file of [host.paths.log, join(host.paths.dir, "journal.jsonl")]) shown.push(readFileSync(file, "utf8"));
  }
  expect(shown.filter((text) => text.includes("s3cret") || text.includes(seed))).toEqual([]);
});
