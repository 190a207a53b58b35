// The broker and the library beside those of an earlier release, so that what they cost cannot creep up.
import { libraryOn, microseconds, startMs, streamer } from "./broker-measures.ts";
import { ONE_KIB } from "./raw-session.ts";
import { type Row, ratioRow } from "./rows.ts";
import { type Kind, Server } from "./server.ts";
import { samples } from "./statistics.ts";

const SLOWER = { atMost: 1.2 };
const FEWER = { atLeast: 0.8 };

async function prepare(kind: Kind) {
  const server = await Server.start(kind);
  const stream = await streamer(server);
  const [asker, answerer] = [await libraryOn(server, "asker"), await libraryOn(server, "answerer")];
  answerer.onMessage((message) => message.reply(ONE_KIB));
  return {
    rate: () => stream(4000),
    ask: () => microseconds(() => asker.ask("answerer", ONE_KIB), 300),
    start: () => startMs(kind),
    memory: async () => server.memory().mib,
    stop: () => Promise.all([asker.close(), answerer.close()]).then(() => server.stop()),
  };
}

export async function besideRelease(): Promise<Row[]> {
  const [now, then] = [await prepare("broker"), await prepare("release")];
  const both = async (measure: Exclude<keyof typeof now, "stop">, rounds: number): Promise<[number[], number[]]> => {
    const { ours, theirs } = await samples(rounds, { ours: now[measure], theirs: then[measure] });
    return [ours, theirs];
  };
  const rows = [
    ratioRow("Messages a second, against release 1.1.0", await both("rate", 24), "/s", FEWER),
    ratioRow("The broker's memory after those 100,000, against the same", await both("memory", 1), "MiB", SLOWER),
    ratioRow("An ask's round trip through the library, against the same", await both("ask", 24), "µs", SLOWER),
    ratioRow("The broker's start, against the same", await both("start", 15), "ms", SLOWER),
  ];
  await Promise.all([now.stop(), then.stop()]);
  return rows;
}
