import { describe, expect } from "vitest";
import { HOSTS } from "../../support/hosts.ts";
import { HAS_TMUX } from "../../support/terminal.ts";
import { test } from "../../support/test.ts";

const [HINT, DIALOG] = ["a send needs your approval", "Send to peer?"];

describe.runIf(HAS_TMUX).each(HOSTS)("confirmSend on pi $version", (host) => {
  test("takes no key that was meant for the editor, its history or the overlay", async ({ world }) => {
    world.config({ confirmSend: true });
    const [pi, peer] = [await world.terminalPi(host, "me"), await world.library("peer")];
    await pi.submit("Tell the peer.");
    const turn = await pi.model.next();
    pi.type("and then");
    await pi.shows("and then");
    turn.intercom({ action: "send", to: "peer", message: "unwanted" });
    await pi.shows(HINT);
    await pi.submit(" run the tests");
    await pi.shows(DIALOG);

    pi.press("C-j");
    await pi.submit("just keep it short");
    await pi.shows(DIALOG);

    pi.press("Up");
    await pi.shows(HINT);
    pi.press("C-e", "C-u");
    await pi.shows(DIALOG);

    pi.press("M-m");
    await pi.shows("type to filter");
    pi.press("Enter");
    await pi.shows("shift+tab mode");
    await pi.submit("by hand");
    await pi.hides("╭─");
    await pi.shows(DIALOG);

    pi.press("Down", "Up", "Down", "Enter");
    const declined = await pi.model.next();
    expect(declined.news).toMatch(/E_DECLINED[\s\S]*and then run the tests/);
    declined.intercom({ action: "send", to: "peer", message: "wanted" });
    await pi.shows(DIALOG);
    pi.press("Enter");
    expect([(await peer.next()).text, (await peer.next()).text]).toEqual(["by hand", "wanted"]);
    expect((await pi.model.next()).news).toContain("just keep it short");
  });
});
