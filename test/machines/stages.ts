// Stages for a chaos run between two machines. Each fault waits for the link to be up, so that it hits a working one.
import { connect } from "@nats-io/transport-node";
import { brokerOf } from "../chaos/one-machine.ts";
import { Fleet, link } from "../support/machines.ts";
import { until } from "../support/until.ts";
import { killAndWait } from "../support/world.ts";
import { freePort, Host, relay } from "./servers.ts";

/** Before mail flows, a cluster may elect for a stream, for itself and for a consumer in turn. Each can take 26 s. */
export const ELECTIONS_MS = 100_000;

function stageOf(join) {
  return async (random) => {
    const fleet = new Fleet();
    const worlds = [fleet.add("a", undefined, Host), fleet.add("b", undefined, Host)];
    const [a, b] = worlds;
    /** Returns a port that leads to `port`, and can be cut. */
    const cuttable = async (port) => {
      const via = await freePort();
      const { cut, close } = await relay({ port: via, host: "127.0.0.1" }, { port, host: "127.0.0.1" });
      fleet.onClose(close);
      return { via, cut };
    };
    const faults = {
      brokerKills: async () => killAndWait(await brokerOf(worlds[random(2)])),
      async linkKills() {
        const pids = await until(() => [worlds.flatMap((world) => world.linkPids)].find(({ length }) => length > 0));
        await killAndWait(pids[random(pids.length)]);
      },
      ...(await join(a, b, cuttable)),
    };
    const whenUp = (fault) => async () => {
      await Promise.all([a.reaches(b), b.reaches(a)]);
      await fault();
    };
    const entries = Object.entries(faults).map(([kind, fault]) => [kind, whenUp(fault)]);
    return { worlds, faults: Object.fromEntries(entries), close: () => fleet.close() };
  };
}

export const STAGES = {
  ssh: stageOf(async (a, b, cuttable) => {
    const port = await freePort();
    const { via, cut } = await cuttable(port);
    await b.serveSsh(a, port, { via });
    await link(a, ["b", "--ssh", "b"]);
    return { cuts: cut };
  }),

  nats: stageOf(async (a, b, cuttable) => {
    const port = await freePort();
    const [server, { via, cut }] = [await b.serveNats(port), await cuttable(port)];
    await link(a, ["hub", "--nats", `127.0.0.1:${via}`]);
    await link(b, ["hub", "--nats", server.url]);
    const restart = (between) => async () => {
      await server.kill();
      between?.();
      await server.start();
    };
    return { cuts: cut, serverKills: restart(), wipes: restart(server.wipe) };
  }),

  cluster: stageOf(async (a, b) => {
    const servers = await b.serveCluster();
    const urls = servers.map(({ url }) => url);
    for (const host of [a, b]) await link(host, ["hub", "--nats", urls.join(",")]);
    const probe = await a.library("probe");
    await b.library("probed");
    await a.sees("probed@b");
    const clusterOf = async () => {
      const spy = await connect({ servers: urls });
      const info = await spy.request("$JS.API.STREAM.INFO.PI_INTERCOM_b", "", { timeout: 1000 }).catch(() => undefined);
      await spy.close();
      const { cluster } = info?.json() ?? {};
      return cluster?.leader && cluster.replicas?.filter(({ current }) => current).length === 2 && cluster;
    };
    return {
      /** The leader stays dead until the other two have chosen a new one and mail flows again. */
      async leaderKills() {
        const server = servers[Number((await until(clusterOf)).leader.slice(1))];
        await server.kill();
        const { id } = await probe.send("probed@b", "x");
        const isRead = async () => (await probe.status(id)).state === "read";
        await until(isRead, () => "mail after a leader's death", 100, ELECTIONS_MS);
        await server.start();
      },
    };
  }),
};

/** For 100,000 messages. */
export const FAULTS = {
  ssh: { cuts: 20, linkKills: 20, brokerKills: 30, drops: 50, clientKills: 4 },
  nats: { cuts: 15, linkKills: 15, brokerKills: 20, serverKills: 10, wipes: 1, drops: 50, clientKills: 4 },
  cluster: { leaderKills: 3 },
};
