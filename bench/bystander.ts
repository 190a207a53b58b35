// A session in a process of its own, so that it times the broker and not the work of whoever is loading it.
// It asks the broker something every 2 ms until its input ends, and then prints the longest that it had to wait.
import { once } from "node:events";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { MAILBOX_FEATURE } from "../protocol/frames.ts";
import { RawSession } from "./raw-session.ts";

const socket = connect(process.argv[2] ?? "");
await once(socket, "connect");
const session = await RawSession.register(socket, "bystander", { features: [MAILBOX_FEATURE] }, "/");
console.log("ready");
let longest = 0;
for (process.stdin.resume(); !process.stdin.readableEnded; await sleep(2)) {
  const startedAt = performance.now();
  await session.request("watch", { on: false });
  longest = Math.max(longest, performance.now() - startedAt);
}
console.log(longest);
session.close();
