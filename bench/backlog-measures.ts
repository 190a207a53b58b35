// The broker under the loads that could make everyone wait.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { text } from "node:stream/consumers";
import { MAILBOX_FEATURE } from "../protocol/frames.ts";
import { encodeFrame } from "../protocol/framing.ts";
import { figureRow, type Row } from "./rows.ts";
import { Server } from "./server.ts";

const MiB = 1024 * 1024;
const CURRENT = { features: [MAILBOX_FEATURE] };

/** The longest that a bystander waits for an answer while `work` goes on, in milliseconds. */
async function longestWait({ paths }: Server, work: () => Promise<unknown>): Promise<number> {
  const args = [...process.execArgv, "bench/bystander.ts", paths.socket];
  const { stdin, stdout } = spawn(process.execPath, args, { stdio: ["pipe", "pipe", "inherit"] });
  await once(stdout, "data");
  const longest = text(stdout);
  await work().finally(() => stdin.end());
  return Number(await longest);
}

/** Leaves 64 MiB unread for each of ten recipients. */
async function fill(server: Server, bytes: number): Promise<void> {
  const content = { text: "x".repeat(bytes) };
  for (let recipient = 0; recipient < 10; recipient++) {
    await (await server.join(`away-${recipient}`)).leave();
    const sender = await server.join(`sender-${recipient}`, CURRENT);
    const window = Math.max(1, Math.min(32, Math.floor(MiB / bytes)));
    let left = Math.min(10_000, Math.floor((64 * MiB) / bytes));
    const sendAll = async (): Promise<void> => {
      while (left-- > 0) {
        const message = { id: crypto.randomUUID(), timestamp: 0, content };
        await sender.request("send", { to: `away-${recipient}`, message });
      }
    };
    await Promise.all(Array.from({ length: window }, sendAll));
  }
}

export async function backlog(): Promise<Row[]> {
  const rows: Row[] = [];
  for (const [what, bytes] of [
    ["100,000 messages", 6710],
    ["80 messages", 8 * MiB],
  ] as const) {
    const server = await Server.start("broker");
    const observer = await server.join("log", { ...CURRENT, observer: true });
    const waited = await longestWait(server, async () => {
      await fill(server, bytes);
      await observer.request("history", { query: "absent", limit: 100 });
    });
    await server.stop("SIGKILL");
    const again = await Server.start("broker", server.paths);
    await again.stop();
    again.remove();
    rows.push(
      figureRow(`Longest wait while 640 MiB piles up unread and is searched, as ${what}`, [waited], "ms"),
      figureRow("Broker start after a kill with that backlog", [again.startMs], "ms"),
    );
  }
  return rows;
}

export async function namesakes(): Promise<Row[]> {
  const server = await Server.start("broker");
  for (let index = 0; index < 2000; index++) await (await server.join("ci", {}, `/projects/${index}`)).leave();
  const sender = await server.join("sender", CURRENT);
  const times: number[] = [];
  while (times.length < 21) {
    const startedAt = performance.now();
    const message = { id: crypto.randomUUID(), timestamp: 0, content: { text: "hi" } };
    // It is refused as ambiguous, which takes looking at all of them.
    await sender.request("send", { to: "ci", message }).catch(() => undefined);
    times.push(performance.now() - startedAt);
  }
  await server.stop();
  return [figureRow("A send to a name that was used in 2,000 directories", times, "ms")];
}

export async function nestedFrame(): Promise<Row[]> {
  const server = await Server.start("broker");
  const hostile = await server.join("hostile");
  const frame = encodeFrame({ type: "list", requestId: "r", extra: "x".repeat(16_000_000) });
  const start = frame.indexOf('"xx');
  frame.fill("[", start, start + 8_000_001).fill("]", start + 8_000_001, frame.length - 1);
  const waited = await longestWait(server, () => hostile.writeAndBeRefused(frame));
  await server.stop();
  return [figureRow("Longest wait while a 16 MB frame of nested arrays is refused", [waited], "ms")];
}
