// Real harnesses in a temporary home. Each is configured by `setup` alone, plus what keeps it off the network.
import { appendFileSync, existsSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { ROOT } from "../../support/hosts.ts";
import { until } from "../../support/until.ts";
import { CodexTurn, GeminiTurn, OpenCodeTurn, serveModel } from "./models.ts";

export const BIN = join(ROOT, "test/harnesses/node_modules/.bin");

async function setUp(world, name, env) {
  expect(await world.cli(["setup", name], { env })).toMatchObject({ code: 0, stderr: "" });
}

/** `run` starts it with one prompt. `open` starts it in a terminal, and submits the prompt there. */
function launcher(world, name, { env, model, batch, terminal, isReady }) {
  return {
    name,
    model,
    env,
    run: (prompt, ...more) => world.spawn(join(BIN, name), [...batch(prompt, more)], { env, input: "" }),
    async open(prompt) {
      const screen = world.terminal({ command: [join(BIN, name), ...terminal], env, columns: 120 });
      await screen.shows(isReady);
      if (screen.screen.includes("Hooks need review")) {
        screen.press("Down");
        await screen.shows(/› 2\./);
        screen.press("Enter");
        await screen.hides("Hooks need review");
        await screen.shows(isReady);
      }
      screen.submit = async (text) => {
        const asked = model.turns.length;
        screen.paste(text);
        await screen.shows(text);
        // An Enter that comes hard on other input is taken for part of a paste.
        await until(() => model.turns.length > asked || screen.press("Enter"), undefined, 300);
      };
      await screen.submit(prompt);
      return screen;
    },
  };
}

export async function codex(world) {
  const model = await serveModel(world, CodexTurn);
  const env = { PATH: `${BIN}:${process.env.PATH}`, SCRIPTED_KEY: "none" };
  const config = world.file(
    join(world.home, ".codex/config.toml"),
    `model = "scripted"
model_provider = "scripted"
check_for_update_on_startup = false
sandbox_mode = "danger-full-access"
[analytics]
enabled = false
[features]
plugins = false
apps = false
daemon_auto_start = false
[projects."${world.cwd}"]
trust_level = "trusted"
[model_providers.scripted]
name = "scripted"
base_url = "${model.url}/v1"
wire_api = "responses"
env_key = "SCRIPTED_KEY"
request_max_retries = 0
stream_max_retries = 0
`,
  );
  await setUp(world, "codex", env);
  // A scripted model answers too soon for a server that is still starting.
  appendFileSync(config, "required = true\n");
  // A terminal is told to trust the hooks as a user would. With this flag it would not use the daemon.
  const trust = "--dangerously-bypass-hook-trust";
  const batch = (prompt, more) => ["exec", "--skip-git-repo-check", trust, ...more, prompt];
  /** The server that Codex's terminals share by default. Started here, it ends with the test. */
  const startDaemon = () => {
    world.spawn(join(BIN, "codex"), ["app-server", "--listen", "unix://"], { env });
    return until(() => existsSync(join(world.home, ".codex/app-server-control/app-server-control.sock")));
  };
  return {
    ...launcher(world, "codex", { env, model, batch, terminal: [], isReady: /Hooks need review|scripted default/ }),
    startDaemon,
  };
}

export async function opencode(world) {
  const model = await serveModel(world, OpenCodeTurn);
  const off = ["MODELS_FETCH", "AUTOUPDATE", "DEFAULT_PLUGINS", "LSP_DOWNLOAD", "CLAUDE_CODE"];
  const env = {
    npm_config_offline: "true",
    ...Object.fromEntries(off.map((what) => [`OPENCODE_DISABLE_${what}`, "1"])),
  };
  const scripted = {
    npm: "@ai-sdk/openai-compatible",
    options: { baseURL: `${model.url}/v1` },
    models: { scripted: {} },
  };
  const config = { provider: { scripted }, model: "scripted/scripted" };
  world.file(join(world.home, ".config/opencode/opencode.json"), JSON.stringify(config));
  await setUp(world, "opencode", env);
  const batch = (prompt, more) => ["run", ...more, prompt];
  return launcher(world, "opencode", { env, model, batch, terminal: [], isReady: /Build.*scripted/ });
}

export async function gemini(world) {
  const model = await serveModel(world, GeminiTurn);
  const env = { GEMINI_API_KEY: "none", GOOGLE_GEMINI_BASE_URL: model.url };
  const settings = {
    security: { auth: { selectedType: "gemini-api-key" } },
    privacy: { usageStatisticsEnabled: false },
    general: { enableAutoUpdate: false, enableAutoUpdateNotification: false },
    tools: { useRipgrep: false },
  };
  world.file(join(world.home, ".gemini/settings.json"), JSON.stringify(settings));
  world.file(join(world.home, ".gemini/trustedFolders.json"), JSON.stringify({ [world.cwd]: "TRUST_FOLDER" }));
  await setUp(world, "gemini", env);
  const flags = ["-m", "gemini-2.5-flash", "--allowed-tools", "run_shell_command,write_file,replace"];
  const batch = (prompt, more) => [...flags, ...more, "-p", prompt];
  return launcher(world, "gemini", { env, model, batch, terminal: flags, isReady: /Type your message/ });
}
