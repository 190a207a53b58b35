import * as v from "valibot";
import type { Pane } from "../../protocol/launch.ts";
import { fromJson } from "../../protocol/parse.ts";
import { isOlder } from "../../system/version.ts";
import type { OpenPane, Ran } from "./pane.ts";
import { type Cause, type PaneRequest, paneError, run, shellWord } from "./pane.ts";

const LEAST_VERSION = "0.7.5";
const TIMEOUT_MS = { version: 3000, pane: 15_000 };

const Refusal = v.object({
  error: v.object({ code: v.optional(v.string(), ""), message: v.optional(v.string(), "") }),
});

/** Herdr marks its panes with variables of its own. */
export function isHerdrWanted(): boolean {
  return Object.keys(process.env).some((name) => name.startsWith("HERDR_"));
}

export function closeInHerdr({ id }: Pane): Promise<Ran> {
  return run(herdrProgram(), ["pane", "close", id], { timeout: TIMEOUT_MS.pane });
}

function herdrProgram(): string {
  return process.env.HERDR_BIN?.trim() || "herdr";
}

/** Splits the current Herdr pane, and runs pi in the new one. */
export async function openInHerdr(request: PaneRequest): Promise<OpenPane> {
  const { cwd, focus, command, script } = request;
  const herdr = herdrProgram();
  const call = async (...args: string[]): Promise<unknown> => {
    const { output, failure } = await run(herdr, ["pane", ...args], { timeout: TIMEOUT_MS.pane });
    const answer = jsonIn(output);
    if (v.is(Refusal, answer))
      throw paneError(causeOf(answer.error.code), `Herdr refused: ${answer.error.message}.`, request);
    if (failure?.isMissing)
      throw paneError("HERDR_UNAVAILABLE", `${herdr} was not found. Install it, or run pi in tmux.`, request);
    if (failure) throw paneError(failure.cause, failure.why, request);
    return field(answer, "result") ?? answer;
  };

  const split = await call(
    "split",
    "--current",
    "--direction",
    "right",
    "--cwd",
    cwd,
    ...(focus ? ["--focus"] : []),
  ).catch(async (error: unknown) => {
    if (!(await isTooOld(herdr))) throw error;
    throw paneError("HERDR_UNSUPPORTED_VERSION", `Update Herdr to ${LEAST_VERSION} or later.`, request);
  });
  const pane = field(split, "pane") ?? split;
  const paneId = ["pane_id", "paneId", "id"].map((name) => field(pane, name)).find((id) => typeof id === "string");
  if (!paneId) throw paneError("PANE_GONE", "Herdr did not say which pane it opened.", request);
  const words = script ? ["sh", script] : command;
  try {
    await call("run", paneId, words.map(shellWord).join(" "));
    return {
      pane: { program: "herdr", id: paneId },
      place: "a new pane",
      look: async () => undefined,
      release: async () => undefined,
    };
  } catch (error) {
    await call("close", paneId).catch(() => undefined);
    throw error;
  }
}

/** Asked only to explain a failure, since Herdr's desktop app will not say. */
async function isTooOld(herdr: string): Promise<boolean> {
  const { output, failure } = await run(herdr, ["--version"], { timeout: TIMEOUT_MS.version });
  const [version] = /\d+\.\d+\.\d+/.exec(output) ?? [];
  return !failure && version !== undefined && isOlder(version, LEAST_VERSION);
}

/** Herdr may print other lines before its JSON. */
function jsonIn(output: string): unknown {
  const lastLine = output.trim().split("\n").at(-1) ?? "";
  return fromJson(v.unknown(), output) ?? fromJson(v.unknown(), lastLine);
}

function field(value: unknown, name: string): unknown {
  return typeof value === "object" && value !== null ? Reflect.get(value, name) : undefined;
}

function causeOf(code = ""): Cause {
  if (/not.?found/i.test(code)) return "NOT_FOUND";
  if (/time.?out/i.test(code)) return "TIMEOUT";
  return /gone/i.test(code) ? "PANE_GONE" : "VALIDATION_ERROR";
}
