import { setTimeout as sleep } from "node:timers/promises";
import { loadSettings } from "../../client/config.ts";
import { dial } from "../../client/dial.ts";
import { until } from "../support/until.ts";
import { isAlive, killAndWait, World } from "../support/world.ts";

const ASK_SHARE = 0.05;
const MOST_IN_FLIGHT = 64;
/** With no progress for this long, whatever is still missing is counted as lost or unended. */
const QUIET_MS = 30_000;

/** A small seeded generator (Lehmer's). It fixes the traffic and the plan of faults; the system decides the timing. */
function randomFrom(seed) {
  let state = (Math.abs(seed) % 2_147_483_646) + 1;
  return (below) => {
    state = (state * 48_271) % 2_147_483_647;
    return Math.floor((state / 2_147_483_647) * below);
  };
}

/** Sends `messages` among library clients through the real broker, while killing it and cutting connections. */
export async function runChaos({ messages, clients: clientCount, kills, drops, seed }) {
  const world = new World();
  const random = randomFrom(seed);
  const report = {
    confirmed: 0,
    asks: 0,
    answered: 0,
    kills: 0,
    drops: 0,
    lost: 0,
    repeated: 0,
    reordered: 0,
    unendedAsks: 0,
    failures: {},
  };
  const [confirmed, seen, latest] = [new Set(), new Set(), new Map()];
  const sockets = [];
  let progress = 0;
  let finished = 0;

  const receive = (recipient) => async (message) => {
    progress++;
    if (seen.has(message.text)) return report.repeated++;
    seen.add(message.text);
    if (message.replyTo) return;
    const [sender, serial] = message.text.split(" ");
    const route = `${sender}>${recipient}`;
    if (Number(serial) < (latest.get(route) ?? -1)) report.reordered++;
    latest.set(route, Number(serial));
    if (message.expectsReply) await record(`answer to ${message.text}`, message.reply(`answer to ${message.text}`));
  };
  const fail = ({ code }) => {
    report.failures[code] = (report.failures[code] ?? 0) + 1;
  };
  const record = (text, sending) => sending.then(() => confirmed.add(text), fail);

  const clients = [];
  for (let index = 0; index < clientCount; index++) {
    const dialAndKeep = async (signal) => (sockets[index] = await dial(loadSettings(world.env), signal));
    clients.push(await world.library(`c${index}`, { dial: dialAndKeep }));
    clients[index].onMessage(receive(index));
  }

  async function post({ from, to, text, isAsk }) {
    if (!isAsk) return record(text, clients[from].send(`c${to}`, text));
    report.asks++;
    report.unendedAsks++;
    await clients[from].ask(`c${to}`, text).then((answer) => {
      if (answer.text !== `answer to ${text}`) return fail({ code: "wrong answer" });
      if (seen.has(answer.text)) report.repeated++;
      seen.add(answer.text);
      confirmed.add(text);
      report.answered++;
    }, fail);
    report.unendedAsks--;
  }

  const queues = clients.map(() => []);
  for (let serial = messages - 1; serial >= 0; serial--) {
    const from = random(clientCount);
    const to = (from + 1 + random(clientCount - 1)) % clientCount;
    queues[from].push({
      from,
      to,
      text: `${from} ${serial} ${"x".repeat(random(500))}`,
      isAsk: random(1000) < ASK_SHARE * 1000,
    });
  }
  const faults = [...Array(kills).fill("kill"), ...Array(drops).fill("drop")]
    .map((kind) => ({ kind, after: random(messages), victim: random(clientCount) }))
    .sort((a, b) => b.after - a.after);

  let killing = Promise.resolve();
  const kill = async () => {
    await killAndWait(await until(() => [world.brokerPid].find(isAlive)));
    report.kills++;
  };
  const sendAll = async (queue) => {
    while (queue.length > 0) {
      await post(queue.pop());
      progress++;
      for (finished++; faults.at(-1)?.after < finished; ) {
        const { kind, victim } = faults.pop();
        if (kind === "kill") killing = killing.then(kill);
        else sockets[victim].destroy(void report.drops++);
      }
    }
  };

  let isSent = false;
  void Promise.all(queues.flatMap((queue) => Array.from({ length: MOST_IN_FLIGHT }, () => sendAll(queue))))
    .then(() => killing)
    .then(() => (isSent = true));
  const missing = () => [...confirmed].filter((text) => !seen.has(text)).length;
  for (let quietMs = 0, before = -1; quietMs < QUIET_MS && !(isSent && missing() === 0); await sleep(100)) {
    quietMs = progress === before ? quietMs + 100 : 0;
    before = progress;
  }
  // Copied first, because closing the clients would end the asks that are still open.
  const result = structuredClone({ ...report, sent: finished, confirmed: confirmed.size, lost: missing() });
  await world.close();
  return result;
}
