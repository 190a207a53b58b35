// Real harnesses in a temporary home. Each is configured by `setup` alone, plus what keeps it off the network.
import assert from "node:assert";
import { appendFileSync, existsSync, symlinkSync } from "node:fs";
import { networkInterfaces } from "node:os";
import { join } from "node:path";
import { ROOT } from "../../support/hosts.ts";
import { until } from "../../support/until.ts";
import { ClaudeTurn, CodexTurn, GeminiTurn, OpenCode2Turn, OpenCodeTurn, serveModel } from "./models.ts";

const INSTALLED = join(ROOT, "test/agents/node_modules");

/** A PATH on which `command` is the installed `program`. Both OpenCodes call theirs "opencode". */
export function pathWith(world, command, program = `.bin/${command}`) {
  assert.deepEqual(Object.keys(networkInterfaces()), ["lo"], "Run this through scripts/offline.sh.");
  const bin = world.folder("bin");
  symlinkSync(join(INSTALLED, program), join(bin, command));
  if (!existsSync(join(bin, "node"))) symlinkSync(process.execPath, join(bin, "node"));
  return `${bin}:/usr/bin:/bin`;
}

async function setUp(world, name, env) {
  const { code, stderr } = await world.cli(["setup", name], { env });
  assert.deepEqual([code, stderr], [0, ""]);
}

/** `run` starts it with one prompt. `open` starts it in a terminal, and submits the prompt there. */
function launcher(world, name, { env, model, batch, terminal, isReady }) {
  const program = join(world.home, "bin", name);
  return {
    name,
    model,
    env,
    run: (prompt, ...more) => world.spawn(program, [...batch(prompt, more)], { env, input: "" }),
    async open(prompt, ...more) {
      const screen = world.terminal({ command: [program, ...terminal, ...more], env, columns: 120 });
      await screen.shows(isReady);
      if (screen.screen.includes("Hooks need review")) {
        // Codex drops keys for a moment after it has drawn this.
        await until(() => /› 2\./.test(screen.screen) || screen.press("Down"), undefined, 500);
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
      screen.command = async (text, isDone) => {
        screen.type(text);
        await screen.shows(text);
        await until(
          async () => (await isDone()) || screen.press("Enter"),
          () => screen.screen,
          1000,
        );
      };
      await screen.submit(prompt);
      return screen;
    },
  };
}

export async function codex(world) {
  const model = await serveModel(world, CodexTurn);
  const env = { PATH: pathWith(world, "codex"), SCRIPTED_KEY: "none" };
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
  const startDaemon = (more) => {
    world.spawn(join(world.home, "bin/codex"), ["app-server", "--listen", "unix://"], { env: { ...env, ...more } });
    return until(() => existsSync(join(world.home, ".codex/app-server-control/app-server-control.sock")));
  };
  return {
    ...launcher(world, "codex", { env, model, batch, terminal: [], isReady: /Hooks need review|scripted default/ }),
    startDaemon,
  };
}

export const opencode = (world) => openCodeFrom(world, "opencode-ai", OpenCodeTurn, []);
/** Without that flag it would start a service, which outlives the test. */
export const opencode2 = (world) => openCodeFrom(world, "@opencode/cli", OpenCode2Turn, ["--standalone"]);

/** With the service that its terminals share by default. Started here, that ends with the test. */
export async function opencode2OnService(world, more) {
  const harness = await openCodeFrom(world, "@opencode/cli", OpenCode2Turn, []);
  world.spawn(join(world.home, "bin/opencode"), ["serve", "--service"], { env: { ...harness.env, ...more } });
  await until(() => existsSync(join(world.home, ".local/state/opencode/service.json")));
  return harness;
}

async function openCodeFrom(world, installed, Dialect, flags) {
  const model = await serveModel(world, Dialect);
  const off = ["MODELS_FETCH", "AUTOUPDATE", "DEFAULT_PLUGINS", "LSP_DOWNLOAD", "CLAUDE_CODE"];
  const env = {
    PATH: pathWith(world, "opencode", `${installed}/bin/opencode.exe`),
    npm_config_offline: "true",
    ...Object.fromEntries(off.map((what) => [`OPENCODE_DISABLE_${what}`, "1"])),
  };
  const scripted = {
    npm: "@ai-sdk/openai-compatible",
    options: { baseURL: `${model.url}/v1` },
    models: { scripted: { cost: { input: 1000, output: 0 } } },
  };
  const config = { provider: { scripted }, model: "scripted/scripted" };
  world.file(join(world.home, ".config/opencode/opencode.json"), JSON.stringify(config));
  await setUp(world, "opencode", env);
  const batch = (prompt, more) => ["run", ...flags, ...more, prompt];
  return launcher(world, "opencode", { env, model, batch, terminal: flags, isReady: /Build.*scripted/ });
}

export async function gemini(world) {
  const model = await serveModel(world, GeminiTurn);
  const env = { PATH: pathWith(world, "gemini"), GEMINI_API_KEY: "none", GOOGLE_GEMINI_BASE_URL: model.url };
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

export async function claude(world) {
  const model = await serveModel(world, ClaudeTurn);
  const key = "a-key-for-the-scripted-model";
  const off = ["CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC", "DISABLE_TELEMETRY", "DISABLE_AUTOUPDATER"];
  const env = {
    PATH: pathWith(world, "claude"),
    ANTHROPIC_API_KEY: key,
    ANTHROPIC_BASE_URL: model.url,
    CLAUDE_CODE_MAX_RETRIES: "0",
    ...Object.fromEntries(off.map((name) => [name, "1"])),
    ...Object.fromEntries(
      ["CLAUDE_CODE_TMPDIR", "TMPDIR", "XDG_RUNTIME_DIR"].map((name) => [name, world.folder("tmp")]),
    ),
  };
  const state = {
    hasCompletedOnboarding: true,
    theme: "dark",
    customApiKeyResponses: { approved: [key.slice(-20)], rejected: [] },
    projects: { [world.cwd]: { hasTrustDialogAccepted: true } },
  };
  world.file(join(world.home, ".claude.json"), JSON.stringify(state));
  const permissions = { allow: ["Bash(bash:*)", "Bash(true)", "Bash(false)", "Edit"] };
  world.file(join(world.home, ".claude/settings.json"), JSON.stringify({ permissions }));
  await setUp(world, "claude", env);
  // A terminal would start in a mode whose checks need the real service.
  const terminal = ["--permission-mode", "default"];
  const batch = (prompt, more) => [...terminal, ...more, "-p", prompt];
  return launcher(world, "claude", { env, model, batch, terminal, isReady: /❯/ });
}
