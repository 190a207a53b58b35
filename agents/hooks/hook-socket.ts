import { once } from "node:events";
import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { createServer, type Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { LONGEST_SOCKET_PATH, type Paths, securePaths } from "../../system/paths.ts";
import { isAlive } from "../../system/processes.ts";
import { type Endpoint, endpointsIn, type HookRequest, startingFolderOf } from "./endpoints.ts";
import type { HookEvents } from "./events.ts";

/** Lets the harness's hooks reach this server, through a local socket. Returns a function that closes it. */
export async function openHookSocket(paths: Paths, harness: string, events: HookEvents): Promise<() => void> {
  const remove = ({ pid, socket }: Endpoint): void => {
    rmSync(join(paths.agents, `${pid}.json`), { force: true });
    if (process.platform !== "win32") rmSync(socket, { force: true });
  };
  securePaths(paths);
  mkdirSync(paths.agents, { recursive: true, mode: 0o700 });
  for (const left of endpointsIn(paths.agents).filter(({ pid }) => !isAlive(pid))) remove(left);

  const socket = socketPathIn(paths.agents);
  const { pid, ppid: parent } = process;
  const cwd = startingFolderOf(harness) ?? process.cwd();
  const endpoint: Endpoint = { harness, pid, parent, cwd, socket, token: crypto.randomUUID() };
  const server = createServer((hook) => serve(hook, endpoint.token, events));
  await once(server.listen(socket).unref(), "listening");
  writeFileSync(join(paths.agents, `${pid}.json`), JSON.stringify(endpoint), { mode: 0o600 });
  return () => {
    server.close();
    remove(endpoint);
  };
}

function socketPathIn(dir: string): string {
  const name = crypto.randomUUID().slice(-12);
  if (process.platform === "win32") return `\\\\.\\pipe\\pi-intercom-${name}`;
  const own = join(dir, name);
  return Buffer.byteLength(own) <= LONGEST_SOCKET_PATH ? own : join(tmpdir(), `pi-intercom-${name}`);
}

/** A hook writes one line of JSON, and prints whatever comes back. */
function serve(hook: Socket, token: string, events: HookEvents): void {
  const gone = new AbortController();
  const answer = async (line: string): Promise<string> => {
    const request: HookRequest = JSON.parse(line);
    if (request.token !== token) return "";
    return request.awaitsWake ? events.awaitWake(request.input, gone.signal) : events.answer(request.input);
  };
  let text = "";
  hook.unref().setEncoding("utf8");
  hook.on("error", () => undefined).on("close", () => gone.abort());
  hook.on("data", (chunk: string) => {
    text += chunk;
    if (!chunk.endsWith("\n")) return;
    answer(text).then(
      (output) => hook.end(output),
      () => hook.destroy(),
    );
  });
}
