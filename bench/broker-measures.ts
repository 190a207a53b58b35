import { pathToFileURL } from "node:url";
import type { Intercom } from "../client/index.ts";
import type { Paths } from "../system/paths.ts";
import { ONE_KIB, type RawSession } from "./raw-session.ts";
import { type Row, ratioRow } from "./rows.ts";
import { type Kind, Server } from "./server.ts";
import { median, samples } from "./statistics.ts";

type Exchange = () => Promise<unknown>;

async function startMs(kind: Kind, paths?: Paths): Promise<number> {
  const server = await Server.start(kind, paths);
  await server.stop();
  return server.startMs;
}

/** The median time of an exchange, in microseconds. */
export async function microseconds(exchange: Exchange, times = 1000): Promise<number> {
  const durations: number[] = [];
  while (durations.length < times) {
    const startedAt = performance.now();
    await exchange();
    durations.push((performance.now() - startedAt) * 1000);
  }
  return median(durations);
}

/** A client of the library that was built with this broker. */
export async function libraryOn({ paths, script }: Server, name: string): Promise<Intercom> {
  process.env.PI_CODING_AGENT_DIR = paths.agentDir;
  const { connect }: typeof import("../client/index.ts") = await import(
    new URL("client.js", pathToFileURL(script)).href
  );
  return connect({ name });
}

async function rawAsk(server: Server): Promise<Exchange> {
  const [asker, answerer] = [await server.join("raw-asker"), await server.join("raw-answerer")];
  answerer.onMessage = ({ id }) => answerer.send(asker.name, { replyTo: id });
  return () =>
    new Promise((resolve) => {
      asker.onMessage = resolve;
      asker.send(answerer.name, { expectsReply: true });
    });
}

/** Messages a second. Each sender has its own recipient, and keeps `window` messages unconfirmed. */
export async function streamer(
  server: Server,
  window = 1,
  text = ONE_KIB,
): Promise<(messages: number) => Promise<number>> {
  const [senders, recipients] = [await server.joinMany("sender", 50), await server.joinMany("recipient", 50)];
  return (messages) =>
    new Promise((resolve) => {
      const startedAt = performance.now();
      let [unsent, outstanding] = [messages, 2 * messages];
      const arrived = (): void => {
        if (--outstanding === 0) resolve(messages / ((performance.now() - startedAt) / 1000));
      };
      for (const recipient of recipients) recipient.onMessage = arrived;
      for (const [index, sender] of senders.entries()) {
        const sendNext = (): void => {
          if (unsent-- > 0) sender.send(`recipient-${index}`, { content: { text } });
        };
        sender.onConfirmed = () => {
          arrived();
          sendNext();
        };
        for (let sent = 0; sent < window; sent++) sendNext();
      }
    });
}

/** Takes every session in turn as the sender, and another as the recipient. */
function roundRobin(sessions: RawSession[]): Exchange {
  let turn = 0;
  return () =>
    new Promise((resolve) => {
      const [sender, recipient] = [sessions[turn++ % sessions.length], sessions[(turn + 6) % sessions.length]];
      if (!sender || !recipient) throw new Error("There are no sessions.");
      recipient.onMessage = resolve;
      sender.send(recipient.name);
    });
}

export async function start(): Promise<Row[]> {
  const { broker, relay } = await samples(11, { broker: () => startMs("broker"), relay: () => startMs("relay") });
  return [ratioRow("Broker start to first registration", [broker, relay], "ms")];
}

export async function memory(): Promise<Row[]> {
  let processes = 0;
  const mib = async (kind: Kind): Promise<number> => {
    const server = await Server.start(kind);
    await microseconds(roundRobin(await server.joinMany("session", 10)), 100);
    const usage = server.memory();
    await server.stop();
    processes = Math.max(processes, usage.processes);
    return usage.mib;
  };
  const { broker, relay } = await samples(3, { broker: () => mib("broker"), relay: () => mib("relay") });
  const row = ratioRow(`Broker memory (processes: ${processes})`, [broker, relay], "MiB");
  return [row];
}

export async function latency(): Promise<Row[]> {
  const [broker, relay] = [await Server.start("broker"), await Server.start("relay")];
  const [asker, answerer] = [await libraryOn(broker, "asker"), await libraryOn(broker, "answerer")];
  answerer.onMessage((message) => message.reply(ONE_KIB));
  const [overBroker, overRelay] = [await rawAsk(broker), await rawAsk(relay)];

  const times = await samples(7, {
    raw: () => microseconds(overBroker),
    library: () => microseconds(() => asker.ask("answerer", ONE_KIB)),
    relay: () => microseconds(overRelay),
  });
  await Promise.all([asker.close(), answerer.close()]);
  await Promise.all([broker.stop(), relay.stop()]);
  const baseline = times.relay;
  return [
    ratioRow("Ask and answer, 1 KiB, raw version 1 clients", [times.raw, baseline], "µs"),
    ratioRow("The same through the library, receipts included", [times.library, baseline], "µs"),
  ];
}

export async function throughput(): Promise<Row[]> {
  const [broker, relay] = [await Server.start("broker"), await Server.start("relay")];
  const [overBroker, overRelay] = [await streamer(broker), await streamer(relay)];
  const rates = await samples(7, { broker: () => overBroker(15_000), relay: () => overRelay(15_000) });
  await Promise.all([broker.stop(), relay.stop()]);
  const measure = "Messages a second, 50 senders to 50 recipients, 1 KiB";
  return [ratioRow(measure, [rates.broker, rates.relay], "/s")];
}

export async function burst(): Promise<Row[]> {
  const rate = async (kind: Kind): Promise<number> => {
    const server = await Server.start(kind);
    const perSecond = await (await streamer(server, 200))(10_000);
    await server.stop();
    return perSecond;
  };
  const { broker, relay } = await samples(5, { broker: () => rate("broker"), relay: () => rate("relay") });
  return [ratioRow("The same in a burst of 200 from each sender, to a fresh broker", [broker, relay], "/s")];
}

export async function usedMemory(): Promise<Row[]> {
  const mib = async (kind: Kind): Promise<number> => {
    const server = await Server.start(kind);
    await (await streamer(server))(100_000);
    const usage = server.memory();
    await server.stop();
    server.remove();
    return usage.mib;
  };
  const { broker, relay } = await samples(2, { broker: () => mib("broker"), relay: () => mib("relay") }, false);
  return [ratioRow("Broker memory after 100,000 messages", [broker, relay], "MiB")];
}

export async function crowd(): Promise<Row[]> {
  const [large, small] = [await Server.start("broker"), await Server.start("broker")];
  const [amongMany, amongFew] = [roundRobin(await large.joinMany("s", 999)), roundRobin(await small.joinMany("s", 99))];
  const { many, few } = await samples(5, {
    many: () => microseconds(amongMany),
    few: () => microseconds(amongFew),
  });
  await Promise.all([large.stop(), small.stop()]);
  return [ratioRow("Time per message with 1,000 sessions, against 100", [many, few], "µs")];
}

export async function longHistory(): Promise<Row[]> {
  const used = await Server.start("broker");
  await (await streamer(used, 16))(100_000);
  await used.stop();
  const { full, empty } = await samples(9, {
    full: () => startMs("broker", used.paths),
    empty: () => startMs("broker"),
  });
  const measure = "Broker start with 100,000 messages of history, against none";
  return [ratioRow(measure, [full, empty], "ms")];
}

export async function longLife(): Promise<Row[]> {
  const server = await Server.start("broker");
  const stream = await streamer(server, 32, ONE_KIB.slice(0, 64));
  await stream(100_000);
  const early = server.memory().mib;
  await stream(900_000);
  const late = server.memory().mib;
  await server.stop();
  return [ratioRow("Broker memory after 1,000,000 messages, against after 100,000", [[late], [early]], "MiB")];
}
