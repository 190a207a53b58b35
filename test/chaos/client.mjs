// One client of the chaos run: a program on the built library. It writes what happens to its log before it goes on,
// so the log is true however the process is killed. The parent hands it its quota on standard input, in portions.
import { openSync, writeSync } from "node:fs";
import net from "node:net";
import { createInterface } from "node:readline";
import { randomFrom } from "./random.mjs";

const ASKS_IN_1000 = 50;
const MOST_IN_FLIGHT = 64;

const { name, life, peers, seed, log } = JSON.parse(process.argv[2]);
const fd = openSync(log, "a");
const note = (line) => writeSync(fd, `${line}\n`);
const random = randomFrom(seed);

let socket;
const { connect: connectSocket } = net.Socket.prototype;
net.Socket.prototype.connect = function (...args) {
  socket = this;
  return connectSocket.apply(this, args);
};
process.on("SIGUSR2", () => socket?.destroy());
// Faults of the storage are the run's own doing, and what they cost is counted.
process.removeAllListeners("warning");

const { connect } = await import("../../dist/client.js");
let me;
while (!me) me = await connect({ name }).catch(() => undefined);

const tagOf = ({ text }) => text.split(" ", 1)[0];
const track = (tag, sending) =>
  sending.then(
    () => note(`confirmed ${tag}`),
    ({ code }) => note(`failed ${tag} ${code}`),
  );
me.onMessage(async (message) => {
  const tag = tagOf(message);
  note(`got ${tag}`);
  if (message.expectsReply) await track(`re:${tag}:${name}.${life}`, message.reply(`re:${tag}:${name}.${life}`));
});

let [serial, quota, inFlight] = [0, 0, 0];
async function sendOne() {
  const to = peers[random(peers.length)];
  const tag = `${name}.${life}/${to}/${serial++}`;
  const text = `${tag} ${"x".repeat(random(500))}`;
  if (random(1000) >= ASKS_IN_1000) await track(tag, me.send(to, text));
  else {
    note(`asked ${tag}`);
    const asking = me.ask(to, text).then((answer) => {
      note(`got ${answer.text}`);
      if (!answer.text.startsWith(`re:${tag}:`)) throw { code: "wrong-answer" };
    });
    await track(tag, asking);
  }
}
function sendMore() {
  for (; quota > 0 && inFlight < MOST_IN_FLIGHT; quota--, inFlight++) {
    void sendOne().then(() => {
      inFlight--;
      sendMore();
    });
  }
}
note("ready");
for await (const line of createInterface({ input: process.stdin })) {
  quota += Number(line);
  sendMore();
}
process.exit(0);
