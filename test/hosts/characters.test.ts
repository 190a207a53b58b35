import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { HOSTS } from "../support/hosts.ts";
import { test } from "../support/test.ts";
import { until } from "../support/until.ts";

/** One of the two has an emoji astride any place where it could be cut. */
const LONG = ["", "x"].map((shift) => shift + "😀".repeat(40_000));
const HALVES = "low \ude00 and high \ud83d.";

test.for(HOSTS)("jq reads the journal, our JSON and the session file of pi $version", async (host, { world }) => {
  const me = await world.pi(host, "me", { cwd: world.folder(`x${"😀".repeat(30)}`) });
  await me.finish(await me.prompt("Hello."));
  const peer = await world.client("peer");
  for (const text of [...LONG, HALVES]) {
    const attachments = [{ type: "file", name: text, content: text }];
    const { id } = await peer.send(
      { to: "me" },
      { content: { text, attachments }, interview: { [HALVES]: HALVES }, kind: "task" },
    );
    const turn = await me.model.next();
    turn.say(text === HALVES ? "Done." : text);
    await until(() => peer.call("task", { messageId: id }));
  }
  for (const message of LONG) await me.use({ action: "send", to: "peer", message, kind: "info" });
  await me.use({ action: "history" });
  await me.refreshState();

  const printed = async (...args) => (await world.cli([...args, "--json"])).stdout;
  const outputs = {
    journal: readFileSync(join(world.paths.dir, "journal.jsonl"), "utf8"),
    session: readFileSync(me.file, "utf8"),
    log: await printed("log"),
    list: await printed("list"),
    peek: await printed("peek", "me"),
  };
  for (const [name, input] of Object.entries(outputs)) {
    expect(input, name).toContain("😀");
    expect(input.match(/.{0,40}\\ud[89a-f]../)?.[0], name).toBeUndefined();
    expect(await world.run("jq", ["empty"], { input }), name).toMatchObject({ code: 0, stderr: "" });
  }
  expect(outputs.session).toContain("low � and high �.");
});
