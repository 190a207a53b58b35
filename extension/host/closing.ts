// When its terminal is closed, pi aborts its run or kills its tool, and only then shuts down. Its events look the same
// as for Escape, or for a tool that has ended. Only the signal tells them apart.

import { processWide } from "../process-wide.ts";

const SIGNALS = ["SIGTERM", "SIGHUP"] as const;
/** A host that is still there after this has chosen to outlive the signal. */
const CLOSING_MS = 5000;
/** How long a pi that is told to close has for an orderly exit. */
const ORDERLY_MS = 1500;

const seen = () => processWide("closing", () => ({ at: Number.NEGATIVE_INFINITY, listening: new Set<string>() }));

export function isClosing(): boolean {
  return performance.now() - seen().at < CLOSING_MS;
}

/** Ends pi as closing its terminal does. `abort` comes first, since an old pi's model would answer a tool that was killed. */
export function closeNow(abort: () => void): void {
  seen().at = performance.now();
  abort();
  // A library in pi 0.73 kills the process if no other listener is left, before pi has restored the terminal.
  if (process.listenerCount("SIGTERM") > 0) process.once("SIGTERM", () => setTimeout(terminate, ORDERLY_MS).unref());
  terminate();
}

function terminate(): void {
  process.kill(process.pid, "SIGTERM");
}

/** Changes nothing of how the process ends: it listens only beside another listener, and is gone before that one runs. */
export function noticeClosing(): void {
  const { listening } = seen();
  for (const signal of SIGNALS) {
    if (listening.has(signal) || process.listenerCount(signal) === 0) continue;
    listening.add(signal);
    process.prependOnceListener(signal, () => {
      listening.delete(signal);
      seen().at = performance.now();
      if (process.listenerCount(signal) === 0) process.kill(process.pid, signal);
    });
  }
}
