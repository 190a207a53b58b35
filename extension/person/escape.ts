import { getKeybindings, isKeyRelease } from "@mariozechner/pi-tui";
import { labelOf } from "../../protocol/names.ts";
import { count, oneLine } from "../../util/text.ts";
import { isEditorFocused } from "../host/screen.ts";
import type { SessionParts } from "../parts.ts";

/** Escape stops only this session, and a person who presses it at a lead may well think that the whole team has stopped. */
export function remindAtEscape(session: Pick<SessionParts, "ctx" | "client" | "guard" | "onEnd" | "notify">): void {
  const { ctx, client, guard } = session;
  const remind = (): void => {
    const names = [
      ...new Map(client.givenTasks.filter(({ isPaused }) => !isPaused).map(({ to }) => [to.id, labelOf(to)])).values(),
    ];
    if (names.length === 0 || !isEditorFocused(ctx)) return;
    const [are, them] = names.length === 1 ? ["is", "it"] : ["are", "them"];
    const text = `${count(names.length, "worker")} ${are} still at work (${oneLine(names.join(", "), 200)}). To stop ${them}: /intercom stop @project`;
    session.notify(text, "warning");
  };
  if (!ctx.hasUI) return;
  session.onEnd(
    ctx.ui.onTerminalInput((data) => {
      if (getKeybindings().matches(data, "app.interrupt") && !isKeyRelease(data)) guard(remind);
      return undefined;
    }),
  );
}
