// The command that a harness runs as a hook: `node hook.cjs <harness> [--wake]`. It runs after every tool call, so
// it loads next to nothing. Whatever goes wrong, it prints nothing and the harness carries on.
import { readFileSync, writeSync } from "node:fs";
import { connect } from "node:net";
import { resolvePaths } from "../../system/paths.ts";
import { type Endpoint, type HookRequest, isRunByClaude, ownEndpoints } from "./endpoints.ts";

const ANSWER_MS = 5000;
/** A session's first hook can come before its server has started. */
const SERVER_START = { tries: 120, everyMs: 250 };
/** Claude Code wakes a session whose background hook exits with this, and shows it the hook's standard error. */
const WAKE_STATUS = 2;

/** Claude Code sets this to "1" in a terminal, and to "0" under `-p`. The other harnesses do not set it. */
const ATTENDED = process.env.CLAUDE_CODE_SESSION_ATTENDED;
/** `claude -p` does not exit while a hook is still looking for a server. */
const IS_ONE_SHOT = ATTENDED === "0";

function ask({ socket, token }: Endpoint, input: object, awaitsWake: boolean): Promise<string | undefined> {
  return new Promise((resolve) => {
    const request: HookRequest = { token, input, awaitsWake };
    const connection = connect(socket).setEncoding("utf8");
    let answer = "";
    connection.setTimeout(awaitsWake ? 0 : ANSWER_MS, () => connection.destroy());
    connection.on("data", (text: string) => {
      answer += text;
    });
    connection.on("end", () => resolve(answer));
    connection.on("error", () => undefined).on("close", () => resolve(undefined));
    connection.write(`${JSON.stringify(request)}\n`);
  });
}

async function main(harness: string, awaitsWake: boolean): Promise<void> {
  const input = JSON.parse(readFileSync(0, "utf8"));
  // Any other program would wait for this hook. Cursor's own events begin with a small letter.
  if (awaitsWake && !(/^[A-Z]/.test(input.hook_event_name) && isRunByClaude())) return;
  // A tool's input and output can be large. Only its file, its failure and its background job are needed.
  input.tool_input = { file_path: input.tool_input?.file_path };
  const { error, backgroundTaskId, agentId, status } = input.tool_response ?? {};
  input.tool_response = {
    error: error && true,
    jobId: backgroundTaskId ?? (status === "async_launched" ? agentId : undefined),
  };
  input.is_attended = ATTENDED === "1";
  const dir = resolvePaths().agents;
  for (let tries = awaitsWake && !IS_ONE_SHOT ? SERVER_START.tries : 1; tries > 0; tries--) {
    const answers = await Promise.all(
      ownEndpoints(dir, harness, input.cwd).map((endpoint) => ask(endpoint, input, awaitsWake)),
    );
    const text = answers.find(Boolean);
    if (text && awaitsWake) {
      writeSync(2, text);
      process.exit(WAKE_STATUS);
    }
    if (text) process.stdout.write(text);
    if (answers.some((answer) => answer !== undefined)) return;
    if (tries > 1) await new Promise((resolve) => setTimeout(resolve, SERVER_START.everyMs));
  }
}

const [, , harness = "", flag] = process.argv;
// Release 1.1.0 set its waking hook up with this flag, and in such a way that `claude -p` waits for it.
const wouldHang = IS_ONE_SHOT && flag === "--await-wake";
if (!wouldHang) main(harness, flag !== undefined).catch(() => undefined);
