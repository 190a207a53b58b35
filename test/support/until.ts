import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";

/** Resolves with the first truthy result of `check`. The deadline only turns a hang into a failure that explains itself. */
export async function until(check, describe = () => String(check), pauseMs = 15, limitMs = 45_000) {
  const pause = () => (pauseMs > 0 ? sleep(pauseMs) : nextTurn());
  for (const deadline = Date.now() + limitMs; Date.now() < deadline; await pause()) {
    const result = await check();
    if (result) return result;
  }
  throw new Error(`Never happened: ${describe()}`);
}

export function occurrences(text, part) {
  return text.split(part).length - 1;
}
