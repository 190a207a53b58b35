import { readFileSync } from "node:fs";
import { join } from "node:path";
import { HOST_MODULES, ROOT } from "../../support/hosts.ts";
import { RpcSession } from "../../support/rpc-session.ts";

export const BUN = join(HOST_MODULES, ".bin/bun");
const OMP = join(ROOT, "test/agents/node_modules/@oh-my-pi/pi-coding-agent/dist/cli.js");

const SETTINGS = {
  disabledProviders: ["ollama", "llama.cpp", "lm-studio"],
  startup: { checkUpdate: false, setupWizard: false },
  marketplace: { autoUpdate: "off" },
};

/** oh-my-pi has no offline mode, and looks for model catalogues as it starts. */
const onlyFetching = (baseUrl) => `
  const { fetch } = globalThis;
  globalThis.fetch = Object.assign(
    (to, init) => String(to.url ?? to).startsWith("${baseUrl}") ? fetch(to, init) : Promise.reject(new Error("offline")),
    { preconnect() {} },
  );`;

/** Configures oh-my-pi in the world's agent folder. Bun runs it with `command`, and a session with `args`. */
export async function prepareOmp(world, { extensions = [ROOT], settings = {} } = {}) {
  const model = await world.model();
  // JSON is YAML.
  const models = readFileSync(join(world.agentDir, "models.json"), "utf8");
  world.file(join(world.agentDir, "models.yml"), models);
  world.file(join(world.agentDir, "config.yml"), JSON.stringify({ ...SETTINGS, ...settings }));
  const offline = world.file(
    join(world.home, "offline.js"),
    onlyFetching(JSON.parse(models).providers.scripted.baseUrl),
  );
  const loaded = extensions.flatMap((path) => ["-e", path]);
  const command = ["--no-install", "--preload", offline, OMP];
  return { model, command, args: [...command, "--model", `scripted/${model.id}`, ...loaded] };
}

/** Starts oh-my-pi in RPC mode, and waits until it is in the roster under `name`. */
export async function startOmp(world, name, { args: more = [], ...options } = {}) {
  const { model, args } = await prepareOmp(world, options);
  const session = new RpcSession(world.spawn(BUN, [...args, "--mode", "rpc", ...more]), model);
  await session.refreshState();
  await world.sees(({ pid }) => pid === session.process.child.pid);
  if (name) {
    await session.command("set_session_name", { name });
    await world.sees(name);
  }
  return session;
}
