import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { HOSTS, type Host, ROOT } from "../test/support/hosts.ts";
import { streamer } from "./broker-measures.ts";
import { addModel } from "./pi-measures.ts";
import { figureRow, type Row } from "./rows.ts";
import { Server, scratch } from "./server.ts";

const SCREEN_TIMEOUT_MS = 30_000;

/** From a key until its screen shows, in a real terminal. Looking takes a few milliseconds, which are included. */
async function timeScreens(host: Host, server: Server): Promise<{ list: number[]; session: number[] }> {
  const env = { PATH: process.env.PATH, HOME: scratch, PI_CODING_AGENT_DIR: server.paths.agentDir, PI_OFFLINE: "1" };
  const tmux = (...args: string[]): string =>
    execFileSync("tmux", ["-u", "-f", "/dev/null", "-S", join(scratch, `tmux-${host.version}`), ...args], {
      env,
      encoding: "utf8",
    });
  const time = async (keys: string[], isThere: (screen: string) => boolean): Promise<number> => {
    const startedAt = performance.now();
    tmux("send-keys", ...keys);
    while (!isThere(tmux("capture-pane", "-p"))) {
      if (performance.now() - startedAt > SCREEN_TIMEOUT_MS) throw new Error(tmux("capture-pane", "-p"));
      await new Promise(setImmediate);
    }
    return performance.now() - startedAt;
  };
  const pi = [host.node, host.cli, "--no-session", "--model", "bench/model", "-e", ROOT];
  tmux("set", "-s", "escape-time", "0", ";", "new-session", "-d", "-x", "140", "-y", "40", "-c", scratch, ...pi);
  try {
    await time([""], (screen) => /\bmodel\s*$/.test(screen));
    await time(["/intercom status", "Enter"], (screen) => /connected/i.test(screen));
    const times = { list: [] as number[], session: [] as number[] };
    for (let round = 0; round < 5; round++) {
      times.list.push(await time(["M-m"], (screen) => screen.includes("1 of 20")));
      await time(["sender-7"], (screen) => screen.includes("→   sender-7"));
      times.session.push(await time(["Enter"], (screen) => screen.includes("sender-7 → recipient-7")));
      await time(["Escape"], (screen) => screen.includes("type to filter"));
      await time(["Escape"], (screen) => !screen.includes("type to filter"));
    }
    return { list: times.list, session: times.session };
  } finally {
    tmux("kill-server");
  }
}

export async function overlay(): Promise<Row[]> {
  const server = await Server.start("broker");
  addModel(server.paths, 1);
  await (await streamer(server, 16))(100_000);
  await server.joinMany("other", 99);
  const rows: Row[] = [];
  for (const host of HOSTS) {
    const { list, session } = await timeScreens(host, server);
    rows.push(
      figureRow(`Alt+M with 200 sessions and 100,000 messages, pi ${host.version}`, list, "ms"),
      figureRow(`Opening a session's conversations there, pi ${host.version}`, session, "ms"),
    );
  }
  await server.stop();
  return rows;
}
