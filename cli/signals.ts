import { spawn } from "node:child_process";
import { fstatSync, writeSync } from "node:fs";

const READER_CHECK_MS = 500;

/** Aborts, with the signal's name as the reason, on Ctrl+C or a request to terminate. */
export function interruption(): AbortSignal {
  const controller = new AbortController();
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.once(signal, () => controller.abort(signal));
  return controller.signal;
}

/**
 * Runs `work` with a signal for leaving in good order. If that was used, the process then dies by the same signal,
 * which is how a shell knows to stop its script rather than run the next line.
 */
export async function interruptibly(work: (signal: AbortSignal) => Promise<void>): Promise<void> {
  const signal = interruption();
  try {
    await work(signal);
  } catch (error) {
    if (!signal.aborted) throw error;
  }
  if (signal.aborted) process.kill(process.pid, signal.reason as NodeJS.Signals);
}

/** Calls `onGone` when nothing reads standard output any more, even if nothing is being written. Returns a function that stops. */
export function watchReader(onGone: () => void): () => void {
  const output = fstatSync(1);
  if (!output.isFIFO() && !output.isSocket()) return () => undefined;
  // An empty write fails on a closed socket. Linux tells of a closed pipe only through poll(), which Node does not
  // offer and GNU tail does use. Any other tail refuses these options, and then the next line is what ends the command.
  const timer = setInterval(() => {
    try {
      writeSync(1, "");
    } catch {
      onGone();
    }
  }, READER_CHECK_MS);
  const tail = spawn("tail", [`--pid=${process.pid}`, "-f", "/dev/null"], { stdio: ["ignore", "inherit", "ignore"] });
  tail.on("error", () => undefined).on("exit", (_, signal) => signal === "SIGPIPE" && onGone());
  return () => {
    clearInterval(timer);
    tail.kill();
  };
}
