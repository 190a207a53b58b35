// A yes-or-no dialog that never takes keys which were meant for something else.
import { setTimeout as sleep } from "node:timers/promises";
import type { ExtensionContext } from "@mariozechner/pi-coding-agent";
import { isKeyRelease } from "@mariozechner/pi-tui";
import { pressed } from "../../ui/overlay/keys.ts";
import { isEditorFocused, screenOf } from "../host/screen.ts";

const QUIET_MS = 600;
const CHECK_MS = 100;
const STATUS_KEY = "intercom-confirm";
/** What a terminal reports of the mouse and of its window's focus, after the escape character. */
const NOT_A_KEY = /^\[(<|[IO]$)/;

/** In a terminal it opens only while the person is doing nothing else, and steps aside if they begin to. */
export async function askYesOrNo(
  ctx: ExtensionContext,
  title: string,
  text: string,
  signal: AbortSignal | undefined,
): Promise<boolean> {
  const screen = screenOf(ctx);
  if (!screen) return ctx.ui.confirm(title, text, { signal });

  let lastKeyAt = performance.now();
  let dialog: { isInTheWay: AbortController; hasMoved: boolean } | undefined;
  const hasDraft = (): boolean => ctx.ui.getEditorText().trim() !== "";
  // Listeners are called first, so the key that closes the dialog goes on to the editor.
  const stopListening = ctx.ui.onTerminalInput((data) => {
    if (isKeyRelease(data) || NOT_A_KEY.test(data.slice(1))) return undefined;
    lastKeyAt = performance.now();
    if (!dialog) return undefined;
    dialog.hasMoved ||= pressed(data, "tui.select.down");
    if (hasDraft() || !isForDialog(data, dialog.hasMoved)) dialog.isInTheWay.abort();
    return undefined;
  });

  try {
    while (!signal?.aborted) {
      const isOccupied = hasDraft() || !isEditorFocused(ctx);
      ctx.ui.setStatus(
        STATUS_KEY,
        isOccupied ? "intercom: a send needs your approval once you have finished" : undefined,
      );
      if (isOccupied) lastKeyAt = performance.now();
      if (performance.now() - lastKeyAt < QUIET_MS) {
        await sleep(CHECK_MS, undefined, { ref: false });
        continue;
      }
      dialog = { isInTheWay: new AbortController(), hasMoved: false };
      const { signal: inTheWay } = dialog.isInTheWay;
      const answer = await ctx.ui.confirm(title, text, { signal: AbortSignal.any([inTheWay, signal ?? inTheWay]) });
      dialog = undefined;
      if (!inTheWay.aborted) return answer;
    }
    return false;
  } finally {
    stopListening();
    ctx.ui.setStatus(STATUS_KEY, undefined);
  }
}

/** "Yes" is on top, so an Up that follows no Down is for the editor's history. Ctrl+J is its new line. */
function isForDialog(data: string, hasMoved: boolean): boolean {
  if (data === "\n") return false;
  const isUp = pressed(data, "tui.select.up");
  return isUp ? hasMoved : pressed(data, "tui.select.confirm", "tui.select.cancel", "tui.select.down");
}
