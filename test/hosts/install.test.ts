import { execFileSync } from "node:child_process";
import { cpSync, existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { expect } from "vitest";
import { VERSION } from "../../system/version.ts";
import { freePort } from "../machines/servers.ts";
import { HOSTS, ROOT } from "../support/hosts.ts";
import { HAS_TMUX } from "../support/terminal.ts";
import { test } from "../support/test.ts";

const FOR_STRING_WIDTH = ["ansi-regex", "emoji-regex", "get-east-asian-width", "strip-ansi"];
const FOR_CROSS_SPAWN = ["isexe", "path-key", "shebang-command", "shebang-regex", "which"];
const FOR_MCP = ["@modelcontextprotocol/core", "@modelcontextprotocol/server", "@opentelemetry/api", "zod"];
const FOR_NATS = [
  ...["jetstream", "nats-core", "nkeys", "nuid", "transport-node"].map((name) => `@nats-io/${name}`),
  "tweetnacl",
];
const DEPENDENCIES = [
  "chardet",
  "commander",
  "cross-spawn",
  "jsonc-parser",
  "string-width",
  "valibot",
  ...FOR_STRING_WIDTH,
  ...FOR_CROSS_SPAWN,
  ...FOR_MCP,
  ...FOR_NATS,
].sort();

const SLOW = { timeout: 400_000 };

/** npm keeps the real home, for its cache and its registry settings. */
function tool(command, args, cwd) {
  const env = Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^npm_(package|lifecycle|config_local)/i.test(name)),
  );
  return execFileSync(command, args, { cwd, env, encoding: "utf8", stdio: ["ignore", "pipe", "pipe"] });
}

/** A repository of the files that would be committed now, so that uncommitted work is tested too. */
function repository(world) {
  const path = world.folder("origin");
  const files = tool("git", ["ls-files", "-z", "--cached", "--others", "--exclude-standard"], ROOT).split("\0");
  for (const file of files.filter((name) => name && existsSync(join(ROOT, name))))
    cpSync(join(ROOT, file), join(path, file));
  tool("git", ["init", "-q"], path);
  tool("git", ["add", "-A"], path);
  tool(
    "git",
    ["-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false", "commit", "-qm", "test"],
    path,
  );
  return path;
}

function installedPackages(folder) {
  return readdirSync(join(folder, "node_modules"), { recursive: true })
    .filter((path) => /^(@[^/]+\/)?[^/]+\/package\.json$/.test(path))
    .map(dirname)
    .sort();
}

/** The installed command asks a real pi, which starts from the same installation and answers. */
async function expectAskThroughPi(world, host, command, options) {
  const pi = await world.pi(host, `pi-${host.version}`, options);
  const asking = world.run(command, ["ask", `pi-${host.version}`, "Installed?"]);
  const turn = await pi.model.next();
  expect(turn.system).toContain("<name>pi-intercom</name>");
  turn.intercom({ action: "reply", message: "Yes." });
  expect(await asking).toEqual({ code: 0, stdout: "Yes.\n", stderr: "" });
  expect([pi.process.stderr, pi.notifications]).toEqual(["", []]);
}

const PROGRAM = `import { connect, IntercomError } from "pi-intercom/client";
const [a, b] = [await connect({ name: "a" }), await connect({ name: "b" })];
b.onMessage((message) => message.reply(message.text.toUpperCase()));
console.log((await a.ask("b", "works", { timeoutMs: 60000 })).text);
await a.send("nobody", "x").catch((error) => console.log(error instanceof IntercomError && error.code));
await Promise.all([a.close(), b.close()]);
`;

test("the changelog begins with this version, so that pi shows it after the update", () => {
  expect(/^## (.+)/m.exec(readFileSync(join(ROOT, "CHANGELOG.md"), "utf8"))[1]).toBe(VERSION);
});

const SOURCES = {
  "the npm pack tarball": (world) =>
    join(world.home, tool("npm", ["pack", "--silent", "--pack-destination", world.home], ROOT).trim()),
  "a git URL": (world) => `git+${pathToFileURL(repository(world))}`,
};

test.for(Object.keys(SOURCES))(
  "installed from %s: library, types, command, mcp, link and extension work",
  SLOW,
  async (source, { world, fleet }) => {
    const app = world.cwd;
    world.file(join(app, "package.json"), '{ "type": "module" }');
    tool("npm", ["install", "--prefer-offline", SOURCES[source](world)], app);
    expect(installedPackages(app)).toEqual([...DEPENDENCIES, "pi-intercom"].sort());

    world.file(join(app, "main.js"), PROGRAM);
    expect(await world.run(process.execPath, ["main.js"])).toEqual({
      code: 0,
      stdout: "WORKS\nE_TARGET_NOT_FOUND\n",
      stderr: "",
    });

    world.file(join(app, "main.ts"), `${PROGRAM}// @ts-expect-error the text is a string\nawait a.send("b", 1);\n`);
    const tsc = [
      join(ROOT, "node_modules/typescript/bin/tsc"),
      "--strict",
      "--noEmit",
      "--module",
      "nodenext",
      "--target",
      "es2022",
      "main.ts",
    ];
    expect(await world.run(process.execPath, tsc)).toEqual({ code: 0, stdout: "", stderr: "" });

    expect(await world.run(join(app, "node_modules/.bin/pi-intercom"), ["mcp"])).toEqual({
      code: 0,
      stdout: "",
      stderr: "",
    });

    const command = join(app, "node_modules/.bin/pi-intercom");
    const [near, far] = [fleet.add("near"), fleet.add("far")];
    const stdio = ["env", `PI_CODING_AGENT_DIR=${far.agentDir}`, command, "link", "stdio"];
    expect((await near.run(command, ["link", "add", "far", "--", ...stdio])).stdout).toContain('The link "far" is up');
    const nats = await near.run(command, ["link", "add", "hub", "--nats", `127.0.0.1:${await freePort()}`]);
    expect(nats.stderr).toMatch(/refused or did not answer: connection refused/i);

    const extensions = [join(app, "node_modules/pi-intercom")];
    for (const host of HOSTS)
      await expectAskThroughPi(world, host, join(app, "node_modules/.bin/pi-intercom"), { extensions });
  },
);

test.for(HOSTS)(
  "cloned without dev dependencies, then `pi install` on $version: no warning, no second pi",
  SLOW,
  async (host, { world }) => {
    const clone = join(world.home, "clone");
    tool("git", ["clone", "-q", repository(world), clone], world.home);
    tool("npm", ["install", "--omit=dev", "--prefer-offline"], clone);
    expect(installedPackages(clone)).toEqual(DEPENDENCIES);

    expect(await world.run(host.node, [host.cli, "install", clone])).toMatchObject({ code: 0, stderr: "" });
    await expectAskThroughPi(world, host, join(clone, "dist/cli.js"), { extensions: [] });

    // Start-up warnings are shown only in the terminal.
    if (!HAS_TMUX) return;
    world.piSettings({ packages: [clone], quietStartup: false });
    const pi = await world.terminalPi(host, "interactive", { extensions: [], rows: 80 });
    await pi.shows("pi-intercom");
    expect(
      pi.screen.split("\n").filter((line) => /warn|error|conflict|issues/i.test(line) && !/tmux|fd|ripgrep/.test(line)),
    ).toEqual([]);
  },
);

// Given the tarball itself, pi 0.73 would install it again at every start.
test.for(HOSTS)(
  "the tarball installed globally, then `pi install` of that on $version",
  SLOW,
  async (host, { world }) => {
    const global = ["--global", "--prefix", world.folder("global")];
    tool("npm", ["install", ...global, "--prefer-offline", SOURCES["the npm pack tarball"](world)], world.home);
    const installed = join(tool("npm", ["root", ...global], world.home).trim(), "pi-intercom");

    expect(await world.run(host.node, [host.cli, "install", installed])).toMatchObject({ code: 0, stderr: "" });
    await expectAskThroughPi(world, host, join(world.home, "global/bin/pi-intercom"), { extensions: [] });
  },
);
