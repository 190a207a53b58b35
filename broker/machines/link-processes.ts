import { join } from "node:path";
import { messageOf } from "../../protocol/errors.ts";
import { linkNames, type Paths } from "../../protocol/paths.ts";
import { oneLine } from "../../protocol/text.ts";
import { uptimeMs } from "../clock.ts";

const BACK_OFF_MS = { first: 100, longest: 15_000 };
/** A process that ends sooner than this after coming up has not mended anything. */
const STEADY_MS = 250;

export interface LinkProcesses {
  /** The names of the links that the user has added. */
  configured(): string[];
  /** Keeps a link's process running. `onState` gets why it is down, or undefined when it is up. Returns a stop. */
  run(name: string, onState: (fault: string | undefined) => void): () => void;
}

/** Each line that a link process prints is its state: a fault, or nothing. It ends when its standard input does. */
export function linkProcesses(paths: Paths): LinkProcesses {
  return {
    configured: () => linkNames(paths),
    run(name, onState) {
      const stopped = new AbortController();
      keepRunning(name, onState, stopped.signal).catch((error: unknown) => {
        if (!stopped.signal.aborted) onState(messageOf(error));
      });
      return () => stopped.abort();
    },
  };
}

async function keepRunning(
  name: string,
  onState: (fault: string | undefined) => void,
  signal: AbortSignal,
): Promise<void> {
  // Loaded here, so that a broker without links never pays for them.
  const [{ spawn }, { createInterface }, { setTimeout: sleep }] = await Promise.all([
    import("node:child_process"),
    import("node:readline"),
    import("node:timers/promises"),
  ]);
  const script = join(import.meta.dirname, "link-process.js");
  for (let failures = 0; !signal.aborted; failures++) {
    const child = spawn(process.execPath, [script, name], {
      stdio: ["pipe", "pipe", "inherit"],
      signal,
      windowsHide: true,
    });
    let upSince: number | undefined;
    let last = "";
    child.on("error", (error) => {
      last = error.message;
    });
    for await (const line of createInterface({ input: child.stdout })) {
      last = oneLine(line, 1000);
      if (!last) upSince ??= uptimeMs();
      if (!signal.aborted) onState(last || undefined);
    }
    child.stdin.destroy();
    if (signal.aborted) return;
    onState(last || "its process ended");
    if (upSince !== undefined && uptimeMs() - upSince > STEADY_MS) failures = 0;
    await sleep(Math.min(BACK_OFF_MS.longest, BACK_OFF_MS.first * 2 ** failures), undefined, { signal });
  }
}
