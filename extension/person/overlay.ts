import { setTimeout as sleep } from "node:timers/promises";
import { Overlay } from "../../ui/overlay/overlay.ts";
import type { IntercomSession } from "../session.ts";
import { answerByHand, sendByHand } from "./by-hand.ts";
import { findMentions } from "./mentions.ts";
import { pathCompletion } from "./path-completion.ts";

const FIRST_LIST_MS = 100;
const CONVERSATION_MESSAGES = 20;

/** Resolves when the overlay closes; at once, with false, in a mode that has none. */
export async function showOverlay(session: IntercomSession): Promise<boolean> {
  const { ctx, client, holdups, roster, ended } = session;
  // A short wait spares the list a flash of emptiness. A broker that is slower than this is not waited for.
  const listed = client.call("list", {}).catch(() => []);
  roster.sessions = await Promise.race([listed, sleep(FIRST_LIST_MS, [], { ref: false })]);
  let shown = false;

  holdups.isOverlayOpen = true;
  await ctx.ui.custom<undefined>(
    (tui, theme, _keybindings, done) => {
      shown = true;
      const close = (): void => {
        stopViewing();
        ended.removeEventListener("abort", close);
        done(undefined);
      };
      const overlay = new Overlay(tui, theme, {
        state: () => ({
          self: client.self,
          peers: roster.sessions.filter(({ id }) => id !== client.id),
          waits: roster.asks.filter(({ state }) => state === "waiting"),
          asks: [...client.openAsks.values()],
          failure: client.failure?.message,
        }),
        conversation: (id) => client.call("history", { session: id, limit: CONVERSATION_MESSAGES }).catch(() => []),
        mentions: (text) => findMentions(text, ctx.cwd),
        completion: pathCompletion(ctx.cwd),
        send: async (peer, text, mode) => session.notify(await sendByHand(session, peer.id, text, mode)),
        answer: async (ask, text) => session.notify(await answerByHand(session, ask, text)),
        close,
      });
      const stopViewing = roster.view(() => session.guard(() => overlay.refresh()));
      // On a reload pi takes the overlay away and never settles this promise, so it is closed first.
      ended.addEventListener("abort", close);
      return overlay;
    },
    { overlay: true, overlayOptions: { width: "100%", anchor: "center" } },
  );
  holdups.isOverlayOpen = false;
  return shown;
}
