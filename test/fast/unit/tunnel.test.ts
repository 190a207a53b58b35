// When a tunnel tries again, on a manual clock. test/machines has the same tunnels over real carriers.
import { Duplex } from "node:stream";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { Tunnel } from "../../../machines/tunnel.ts";
import { encodeFrame, HEADER_BYTES } from "../../../protocol/framing.ts";

beforeEach(() => vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "performance"] }));
afterEach(() => vi.useRealTimers());

/** A tunnel whose broker has one frame to send in each run. `begunAt` holds when each run began. */
function end(bootId, send) {
  const side = { begunAt: [], isUp: false, send };
  side.broker = new Duplex({
    read() {},
    write(bytes, _, done) {
      if (JSON.parse(bytes.toString("utf8", HEADER_BYTES)).type === "link_begin") {
        side.begunAt.push(performance.now());
        process.nextTick(() => this.push(Buffer.concat([bytes, encodeFrame({ type: "mail" })])));
      }
      done();
    },
  });
  side.tunnel = new Tunnel({
    broker: side.broker,
    carrier: { mostBytes: 65_536, mayLose: true, send: (packet) => side.send(packet) },
    bootId,
    onSettled: () => Object.assign(side, { isUp: true }),
    onFailure: () => Object.assign(side, { failedAt: performance.now() }),
  });
  return side;
}

/** Brings two tunnels up, and then has one of them send a frame through `send`. Times count from then. */
async function sendThrough(send, forMs) {
  const near = end("near", (packet) => far.tunnel.receive(packet));
  const far = end("far", (packet) => near.tunnel.receive(packet));
  near.tunnel.meet("far");
  far.tunnel.meet("near");
  await vi.advanceTimersByTimeAsync(1000);
  expect([near.isUp, far.isUp]).toEqual([true, true]);

  const startedAt = performance.now();
  Object.assign(near, { begunAt: [], send: (packet) => send(packet, far, performance.now() - startedAt) });
  near.broker.push(encodeFrame({ type: "mail" }));
  await vi.advanceTimersByTimeAsync(forMs);
  const seconds = (at) => at && (at - startedAt) / 1000;
  return { triedAt: near.begunAt.map(seconds), failedAt: seconds(near.failedAt) };
}

test("a silent carrier is given twice as long each time, and is given up after 30 s", async () => {
  expect(await sendThrough(async () => undefined, 60_000)).toEqual({ triedAt: [2, 6, 14], failedAt: 30 });
});

test("a carrier that refuses packets is tried every 2 s, so that mail flows soon after it is mended", async () => {
  const send = (packet, far, ms) => (ms < 15_000 ? Promise.reject(new Error("no leader")) : far.tunnel.receive(packet));
  expect(await sendThrough(send, 60_000)).toEqual({ triedAt: [2, 4, 6, 8, 10, 12, 14, 16], failedAt: undefined });
});

test("a carrier that goes on refusing is given up after 30 s too", async () => {
  expect((await sendThrough(() => Promise.reject(new Error("no leader")), 60_000)).failedAt).toBe(30);
});

test("so is one that refuses at first, and then falls silent", async () => {
  const send = async (_packet, _far, ms) => ms < 19_000 && Promise.reject(new Error("no leader"));
  expect((await sendThrough(send, 60_000)).failedAt).toBe(30);
});
