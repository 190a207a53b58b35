import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import type { Paths } from "../system/paths.ts";
import { HOSTS, type Host, ROOT } from "../test/support/hosts.ts";
import { differenceRow, type Row, ratioRow } from "./rows.ts";
import { Server, scratch } from "./server.ts";
import { samples } from "./statistics.ts";

const EMPTY = join(scratch, "empty.ts");
writeFileSync(EMPTY, "export default function (): void {}\n");

export function startPi(host: Host, paths: Paths, args: string[]): ChildProcess {
  const env = {
    PATH: process.env.PATH,
    HOME: scratch,
    TMPDIR: scratch,
    PI_CODING_AGENT_DIR: paths.agentDir,
    PI_OFFLINE: "1",
  };
  const all = [host.cli, "--no-session", "--model", "bench/model", ...args];
  return spawn(host.node, all, { cwd: scratch, env, stdio: ["pipe", "pipe", "inherit"] });
}

/** The model's message, or a provider's refusal. */
export type Answer = object | "fails";

export async function serveModel(
  answer: (request: string) => Answer | Promise<Answer>,
): Promise<{ port: number; close(): void }> {
  const server = createServer(async (request, response) => {
    const delta = await answer(await text(request));
    if (delta === "fails") return void response.writeHead(400).end('{"error":{"message":"No credit."}}');
    const choices = [{ index: 0, delta, finish_reason: "stop" }];
    response.writeHead(200, { "content-type": "text/event-stream" });
    response.end(`data: ${JSON.stringify({ choices })}\n\ndata: [DONE]\n\n`);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return { port: (server.address() as AddressInfo).port, close: () => server.close() };
}

export function addModel(paths: Paths, port: number): void {
  const provider = {
    baseUrl: `http://127.0.0.1:${port}/v1`,
    api: "openai-completions",
    apiKey: "none",
    models: [{ id: "model" }],
  };
  writeFileSync(join(paths.agentDir, "models.json"), JSON.stringify({ providers: { bench: provider } }));
}

/** From its spawn until pi answers its first command. */
async function readyMs(host: Host, paths: Paths, args: string[]): Promise<number> {
  const startedAt = performance.now();
  const pi = startPi(host, paths, ["--mode", "rpc", ...args]);
  pi.stdin?.write('{"type":"get_state"}\n');
  await new Promise((resolve) =>
    pi.stdout?.on("data", (chunk: Buffer) => chunk.includes("get_state") && resolve(chunk)),
  );
  const ms = performance.now() - startedAt;
  pi.kill("SIGKILL");
  await once(pi, "exit");
  return ms;
}

export async function piStart(): Promise<Row[]> {
  const broker = await Server.start("broker");
  addModel(broker.paths, 1);
  const rows: Row[] = [];
  for (const host of HOSTS) {
    const { loaded, bare } = await samples(20, {
      loaded: () => readyMs(host, broker.paths, ["-e", ROOT]),
      bare: () => readyMs(host, broker.paths, ["-e", EMPTY]),
    });
    rows.push(
      ratioRow(`The start of pi ${host.version}, against that with an empty extension`, [loaded, bare], "ms", {
        atMost: 1.05,
      }),
    );
  }
  await broker.stop();
  return rows;
}

export async function requestSize(): Promise<Row[]> {
  let size = 0;
  const model = await serveModel((request) => {
    size = request.length;
    return { content: "ok" };
  });
  const broker = await Server.start("broker");
  addModel(broker.paths, model.port);

  const sizeWith = async (host: Host, args: string[]): Promise<number> => {
    const pi = startPi(host, broker.paths, [...args, "-p", "Hello."]);
    pi.stdin?.end();
    const [code] = await once(pi, "exit");
    if (code !== 0) throw new Error(`pi ${host.version} exited with code ${code}.`);
    return size;
  };
  let worst = { loaded: 0, bare: 0 };
  for (const host of HOSTS) {
    const sizes = { loaded: await sizeWith(host, ["-e", ROOT]), bare: await sizeWith(host, []) };
    if (sizes.loaded - sizes.bare > worst.loaded - worst.bare) worst = sizes;
  }
  await broker.stop();
  model.close();
  return [differenceRow("Added to every model request", [[worst.loaded], [worst.bare]], "characters", 2498)];
}
