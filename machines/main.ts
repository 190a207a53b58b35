// The process of one link: `node link-process.js <name> <known machine>…`. The broker starts it, and starts another when it ends.
// Each line that it prints is its state: empty when it is up, and otherwise why it is down.
import { writeSync } from "node:fs";
import { messageOf } from "../protocol/errors.ts";
import { LOGIN_REFUSED } from "../protocol/far-frames.ts";
import { loadSettings } from "../system/config.ts";
import { oneLine } from "../util/text.ts";
import { runNats } from "./carriers/nats.ts";
import { dialPipe, LoginRefused } from "./carriers/pipe.ts";
import { readLink } from "./link-files.ts";

const FAREWELL_MS = 500;

async function run([name = "", ...known]: string[]): Promise<void> {
  const settings = loadSettings();
  const link = readLink(settings.paths, name);
  const stop = new AbortController();
  const leave = (): void => {
    stop.abort();
    setTimeout(() => process.exit(0), "nats" in link ? FAREWELL_MS : 0);
  };
  // Standard input ends with the broker, however that ends.
  process.on("SIGTERM", leave).stdin.on("end", leave).resume();
  const onUp = (): void => report("");
  if ("nats" in link) await runNats({ settings, name, known, link: link.nats, onUp, stop: stop.signal });
  else await dialPipe(settings, name, link.command, onUp);
}

function report(state: string): void {
  try {
    writeSync(1, `${oneLine(state)}\n`);
  } catch {
    // The broker has gone.
  }
}

run(process.argv.slice(2)).then(
  () => process.exit(0),
  (error: unknown) => {
    report(messageOf(error));
    process.exit(error instanceof LoginRefused ? LOGIN_REFUSED : 0);
  },
);
