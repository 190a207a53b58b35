import { spawnSync } from "node:child_process";
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { MAILBOX_FEATURE } from "../protocol/frames.ts";
import { streamer } from "./broker-measures.ts";
import { type Row, ratioRow } from "./rows.ts";
import { Server } from "./server.ts";
import { samples } from "./statistics.ts";

const MiB = 1024 * 1024;
const ABSENT = "Needle that is absent";
/** Ordinary words, since a search is quicker in text that lacks the letters it looks for. */
const TEXT = "The retry test fails on the second attempt, and I need to know whether that is expected. ".repeat(12);

async function msOf(work: () => unknown): Promise<number> {
  const startedAt = performance.now();
  await work();
  return performance.now() - startedAt;
}

export async function search(): Promise<Row[]> {
  const server = await Server.start("broker");
  const { dir } = server.paths;
  const files = (): string[] =>
    readdirSync(dir, { recursive: true, encoding: "utf8" }).flatMap((name) =>
      name.endsWith(".jsonl") ? join(dir, name) : [],
    );
  const size = (): number =>
    files().reduce((sum, file) => sum + (statSync(file, { throwIfNoEntry: false })?.size ?? 0), 0);
  for (const stream = await streamer(server, 16, TEXT); size() < 250 * MiB; ) await stream(2000);

  const observer = await server.join("log", { features: [MAILBOX_FEATURE], observer: true });
  const { ours, grep } = await samples(5, {
    ours: () => msOf(() => observer.request("history", { query: ABSENT, limit: 100 })),
    grep: () =>
      msOf(() => spawnSync("grep", ["-i", ABSENT, ...files()], { env: { ...process.env, LC_ALL: "C.UTF-8" } })),
  });
  await server.stop();
  server.remove();
  return [ratioRow("A search of 250 MiB of history for absent text, against grep -i", [ours, grep], "ms")];
}
