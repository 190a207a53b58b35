import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { type Row, ratioRow } from "./rows.ts";
import { Server, scratch } from "./server.ts";
import { samples } from "./statistics.ts";

/** This process stands for the harness: it is the parent of both the MCP server and the hook. */
export async function hook(): Promise<Row[]> {
  const broker = await Server.start("broker");
  const env = { PI_CODING_AGENT_DIR: broker.paths.agentDir };
  const server = spawn(process.execPath, ["dist/cli.js", "mcp", "--harness", "gemini", "--name", "agent"], { env });
  server.stdin.write(`${JSON.stringify({ jsonrpc: "2.0", id: 1, method: "ping" })}\n`);
  await once(server.stdout, "data");

  const empty = join(scratch, "empty.cjs");
  writeFileSync(empty, "");
  const input = JSON.stringify({ hook_event_name: "AfterTool", session_id: "s", tool_name: "read_file" });
  const time = async (...args: string[]): Promise<number> => {
    const startedAt = performance.now();
    spawnSync(process.execPath, args, { env, input });
    return performance.now() - startedAt;
  };
  const { ours, bare } = await samples(40, { ours: () => time("dist/hook.cjs", "gemini"), bare: () => time(empty) });

  const sender = await broker.join("sender");
  await new Promise<void>((resolve) => {
    sender.onConfirmed = resolve;
    sender.send("agent");
  });
  const shown = spawnSync(process.execPath, ["dist/hook.cjs", "gemini"], { env, input }).stdout;
  if (!shown.includes("From sender")) throw new Error("The hook did not reach its server.");
  server.stdin.end();
  await once(server, "exit");
  await broker.stop();
  return [ratioRow("A hook with no mail, against an empty Node start", [ours, bare], "ms")];
}
