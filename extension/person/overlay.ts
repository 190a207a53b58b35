import { setTimeout as sleep } from "node:timers/promises";
import { isFinishedScript } from "../../protocol/team.ts";
import type { OverlayBackend } from "../../ui/overlay/contract.ts";
import { Overlay } from "../../ui/overlay/overlay.ts";
import { isOmp } from "../host/abilities.ts";
import { withEditorTheme } from "../host/omp/editor.ts";
import type { IntercomSession } from "../session.ts";
import {
  answerByHand,
  asksForHand,
  cancelByHand,
  cancelTaskByHand,
  closeByHand,
  continueByHand,
  sendByHand,
  stopByHand,
} from "./by-hand.ts";
import { findMentions } from "./mentions.ts";
import { pathCompletion } from "./path-completion.ts";
import { TrafficWatcher } from "./traffic.ts";

const FIRST_LIST_MS = 100;

interface Closing {
  handOverTo?: string | undefined;
}

/** Resolves when the overlay closes; at once, with undefined, in a mode that has none. */
export async function showOverlay(session: IntercomSession): Promise<Closing | undefined> {
  const { pi, ctx, client, facts, roster, ended, guard } = session;
  // A short wait spares the list a flash of emptiness. A broker that is slower than this is not waited for.
  roster.forget();
  await Promise.race([roster.fetch(), sleep(FIRST_LIST_MS, undefined, { ref: false })]);
  let closing: Closing | undefined;

  facts.isOverlayOpen = true;
  await ctx.ui.custom<undefined>(
    (tui, theme, _keybindings, done) => {
      closing = {};
      const redraw = (): void => guard(() => tui.requestRender());
      const watcher = new TrafficWatcher({ ...session.settings, scope: client.scope }, client.profile, redraw);
      const stopViewing = roster.view(() => {
        watcher.refresh();
        redraw();
      });
      const close = (): void => {
        stopViewing();
        watcher.close();
        ended.removeEventListener("abort", close);
        done(undefined);
      };
      // On a reload pi takes the overlay away and never settles this promise, so it is closed first.
      ended.addEventListener("abort", close);
      const handOver = (handOverTo: string): void => {
        closing = { handOverTo };
        close();
      };
      const screen = isOmp(pi) ? withEditorTheme(pi, tui) : tui;
      return new Overlay(screen, theme, { ...backendFor(session, watcher), handOver, close });
    },
    { overlay: true, overlayOptions: { width: "100%", anchor: "center" } },
  );
  facts.isOverlayOpen = false;
  return closing;
}

function backendFor(session: IntercomSession, watcher: TrafficWatcher): Omit<OverlayBackend, "handOver" | "close"> {
  const { client, roster } = session;
  const { cwd } = client.profile;
  return {
    state: () => ({
      self: client.self,
      scope: client.scope,
      peers: roster.entries.filter((entry) => entry.session.id !== client.id && !isFinishedScript(entry)),
      waits: roster.asks.filter(({ state }) => state === "waiting"),
      asks: asksForHand(session),
      notes: client.needs.filter(({ kind }) => kind === "note"),
      ended: roster.ended,
      failure: client.failure?.message,
    }),
    traffic: (sessionId) => watcher.view(sessionId),
    whole: async (from, messageId) => (await watcher.observer.call("message", { messageId, from })).message,
    mentions: (text) => findMentions(text, cwd),
    completion: pathCompletion(cwd),
    send: async (to, text, mode) => session.notify(await sendByHand(session, to, text, mode)),
    answer: async (ask, text) => session.notify(await answerByHand(session, ask, text)),
    stop: (to) => stopByHand(session, to),
    goOn: (to) => continueByHand(session, to),
    closeSession: (to) => closeByHand(session, to),
    dismiss: (messageId) => client.tell("answer", { messageId }),
    cancelTask: (messageId) => cancelTaskByHand(session, messageId),
    cancel: (messageId) => cancelByHand(session, messageId),
  };
}
