import { execFileSync } from "node:child_process";
import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { describe, expect } from "vitest";
import { runtimesFor } from "../../client/connection/launch.ts";
import { attachFile } from "../../client/mail/attachments.ts";
import { findMentions } from "../../extension/person/mentions.ts";
import { pathCompletion } from "../../extension/person/path-completion.ts";
import { loadSettings } from "../../system/config.ts";
import { CODE_PAGES } from "../support/code-pages.ts";
import { test } from "../support/test.ts";

const ENCODINGS = {
  "UTF-8": (text) => Buffer.from(text),
  "UTF-8 with a byte-order mark": (text) => Buffer.from(`\ufeff${text}`),
  "UTF-16 LE": (text) => Buffer.from(`\ufeff${text}`, "utf16le"),
  "UTF-16 BE": (text) => Buffer.from(`\ufeff${text}`, "utf16le").swap16(),
  "UTF-16 with no mark": (text) => Buffer.from(text, "utf16le"),
  "Windows-1252": (text) => Buffer.from(text.replace("€", "\x80").replace("–", "\x96"), "latin1"),
};

describe.each(Object.entries(ENCODINGS))("a file in %s", (_, encode) => {
  test("is read as config, with comments, CRLF and a trailing comma", ({ world }) => {
    world.file(world.paths.config, encode('{\r\n  // mine\r\n  "status": "café – 5 €",\r\n}\r\n'));
    expect(loadSettings(world.env)).toMatchObject({ config: { status: "café – 5 €" }, warnings: [] });
  });

  test("is attached as the right text", async ({ world }) => {
    world.file(join(world.cwd, "a b.py"), encode("price = 'café – 5 €'\n"));
    expect(await attachFile("a b.py", world.cwd)).toEqual({
      type: "file",
      name: "a b.py",
      content: "price = 'café – 5 €'\n",
      language: "python",
    });
  });
});

describe("config", () => {
  test.for(["", " \n", "// nothing yet", "{}"])("%j gives the defaults", (text, { world }) => {
    world.config(text);
    const { config, warnings } = loadSettings(world.env);
    expect(warnings).toEqual([]);
    expect(config).toEqual({
      enabled: true,
      confirmSend: false,
      replyHint: true,
      inboundTrigger: "always",
      scope: "machine",
      fileWarnings: true,
      taskNotices: "wake",
      retryAfterLimit: true,
      notifyTerminal: true,
      maxStarted: 8,
      busyDelivery: "steer",
      askTimeoutMs: 600_000,
      maxChatter: 10,
      historyDays: 7,
      trustPipe: false,
      shortcut: "alt+m",
    });
  });

  test("each fault gives one warning with file, key and fix, and the other keys apply", ({ world }) => {
    world.config({
      replyHnit: true,
      maxChatter: "3",
      historyDays: "30",
      shortcut: null,
      busyDelivery: "human-first",
    });
    const { config, warnings } = loadSettings({ ...world.env, PI_INTERCOM_ASK_TIMEOUT_MS: "soon" });
    expect(warnings).toEqual([
      `${world.paths.config}: "replyHnit" is not a setting. Did you mean "replyHint"? Correct it.`,
      `${world.paths.config}: "maxChatter" is ignored, since it is "3". Set it to a whole number, 0 or more.`,
      expect.stringContaining('"historyDays" is ignored'),
      expect.stringContaining("PI_INTERCOM_ASK_TIMEOUT_MS is ignored"),
    ]);
    expect(config).toMatchObject({ maxChatter: 10, shortcut: null, askTimeoutMs: 600_000, historyDays: undefined });
  });

  test.for([
    ['{\r\n"enabled": tru }', "line 2, column 12"],
    ["[]", "line 1, column 1"],
  ])("%j is reported by position, and stops mail from waking", ([text, position], { world }) => {
    world.config(text);
    expect(loadSettings(world.env)).toMatchObject({
      config: { enabled: true, inboundTrigger: "never", confirmSend: true },
      warnings: [expect.stringContaining(position)],
    });
  });

  test("the keys of the npm package of the same name give no warning", ({ world }) => {
    world.config({ stableId: " desk ", crossMachine: { machineName: "laptop" }, toolVisibility: "always" });
    expect(loadSettings(world.env)).toMatchObject({ config: { stableId: "desk" }, warnings: [] });
  });

  test("letter case does not matter, in keys or in words", ({ world }) => {
    world.config({ inboundTrigger: "Never", CONFIRMSEND: "True", busy_delivery: " Idle", shortcut: "Alt+I" });
    expect(loadSettings(world.env)).toMatchObject({
      config: { inboundTrigger: "never", confirmSend: true, busyDelivery: "idle", shortcut: "alt+i" },
      warnings: [],
    });
  });

  test.for([
    ['{ "inboundTrigger": "nevr" }', { inboundTrigger: "never" }],
    ['{ "inboundTriger": "never" }', { inboundTrigger: "never" }],
    ['{ "confirmSend": "yes" }', { confirmSend: true }],
    ['{ "confirmSnd": true }', { confirmSend: true }],
    ['{ "confirmSend": true "status": "x" }', { confirmSend: true }],
    ['{ "confirmSend": true, "confirmsend": false }', { confirmSend: true }],
    ['{ "confirm": true }', { confirmSend: true }],
    ['{ "intercom": { "confirmSend": true } }', { confirmSend: true }],
    ['{ "disabled": true }', { enabled: false }],
    ['{ "enabled": "no" }', { enabled: false }],
    ['{ "enabled": false', { enabled: false }],
  ])("the slip in %s leaves its safeguard on, and says so", ([text, config], { world }) => {
    world.config(text);
    expect(loadSettings(world.env)).toMatchObject({ config, warnings: [expect.stringContaining("Until then")] });
  });

  test("the broker is run by a real runtime, never by a standalone pi", () => {
    const commands = (config, execPath) =>
      runtimesFor(config, execPath).map(({ command, args }) => [command, ...args].join(" "));
    expect(commands({}, "/opt/pi/pi")).toEqual(["node", "bun"]);
    expect(commands({ brokerCommand: "npx", brokerArgs: ["--no-install", "tsx"] }, "/bin/node")[0]).toBe("/bin/node");
    expect(commands({ brokerCommand: "bun", brokerArgs: ["--smol"] }, "/bin/node")).toEqual(["bun --smol"]);
  });

  test.for([
    [undefined, "--yes tsx"],
    ["npx", "-y tsx@4.19.2"],
    ["C:\\Program Files\\nodejs\\npx.cmd", "--no-install tsx"],
    ["npm", "exec --package=tsx -- tsx"],
    ["pnpm", "dlx tsx"],
    ["bunx", "tsx"],
    ["tsx", undefined],
    ["/work/node_modules/.bin/tsx", "--no-cache"],
    ["tsx.cmd", undefined],
    ["node", "--import tsx"],
    ["node", "--import=tsx/esm"],
    ["node", "/work/node_modules/tsx/dist/cli.mjs"],
  ])("%s with %s runs tsx, and so means the built-in broker", ([brokerCommand, words]) => {
    expect(runtimesFor({ brokerCommand, brokerArgs: words?.split(" ") })).toEqual(runtimesFor({}));
  });

  test.for([
    ["/home/tsx/bin/node", []],
    ["node", ["--require", "/work/preload.tsx"]],
  ])("%s with %j is run as it is given", ([command, args]) => {
    expect(runtimesFor({ brokerCommand: command, brokerArgs: args })).toEqual([{ command, args }]);
  });

  test("a broker starts from a config that was written for tsx", async ({ world }) => {
    world.config({ brokerArgs: ["--yes", "tsx"] });
    expect(await world.cli(["inbox", "--name", "ann"])).toEqual({ code: 0, stdout: "", stderr: "" });
  });
});

describe("attached files", () => {
  test("a binary file, a folder and a pipe are refused by name; a coloured log is text", async ({ world }) => {
    world.file(join(world.cwd, "logo.png"), Buffer.from("89504e470d0a1a0a0000000d49484452", "hex"));
    execFileSync("mkfifo", [join(world.cwd, "pipe")]);
    await expect(attachFile("logo.png", world.cwd)).rejects.toThrow("Cannot attach logo.png: it is a binary file");
    await expect(attachFile(".", world.cwd)).rejects.toThrow("not a regular file");
    await expect(attachFile("pipe", world.cwd)).rejects.toThrow("not a regular file");
    world.file(join(world.cwd, "ci.log"), "\x1b[31mFAIL\x1b[0m\r\n");
    expect((await attachFile("ci.log", world.cwd)).content).toBe("\x1b[31mFAIL\x1b[0m\r\n");
  });

  test.for(Object.keys(CODE_PAGES))(
    "text in %s is read correctly, and marked where that is a guess",
    async (name, { world }) => {
      const { text, bytes } = CODE_PAGES[name];
      world.file(join(world.cwd, "notes.txt"), bytes);
      expect(await attachFile("notes.txt", world.cwd)).toMatchObject({
        content: text,
        guessedEncoding: name === "cp1251" ? "windows-1251" : undefined,
      });
    },
  );

  test("one stray byte does not turn UTF-8 into Windows-1252", async ({ world }) => {
    world.file(join(world.cwd, "cut.log"), Buffer.from("café – 5 €").subarray(0, -1));
    expect((await attachFile("cut.log", world.cwd)).content).toBe("café – 5 \ufffd");
  });

  test("only an @path that names a file, outside code, is attached", ({ world }) => {
    for (const name of ["a.ts", "my notes.md", "example.com", "fenced.ts", "src/b.ts", "../secret"])
      world.file(join(world.cwd, name), "x");
    symlinkSync(join(world.home, "secret"), join(world.cwd, "link"));
    const text =
      'See @a.ts, (@src/b.ts) @"my notes.md" me@example.com @missing.ts @src `x @fenced.ts ` @a.ts\n```\n@fenced.ts\n```\n@link\n~~~\n@fenced.ts';
    expect(findMentions(text, world.cwd)).toEqual([
      { name: "a.ts", outside: false },
      { name: "src/b.ts", outside: false },
      { name: "my notes.md", outside: false },
      { name: "link", outside: true },
    ]);
    const secret = join(world.home, "secret");
    expect(findMentions(`@${secret}`, join(world.home, "deleted"))).toEqual([{ name: secret, outside: true }]);
  });

  test("completion goes folder by folder, and quotes a name with a space", async ({ world }) => {
    world.file(join(world.cwd, "docs/read me.md"), "x");
    const provider = pathCompletion(world.cwd);
    const complete = async (line) => {
      const { items, prefix } = await provider.getSuggestions([line], 0, line.length);
      return provider.applyCompletion([line], 0, line.length, items[0], prefix).lines[0];
    };
    expect(await complete("see @do")).toBe("see @docs/");
    expect(await complete("see @docs/re")).toBe('see @"docs/read me.md" ');
    expect(await provider.getSuggestions(["me@do"], 0, 5)).toBeNull();
  });
});
