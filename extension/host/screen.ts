import type { ExtensionContext } from "@mariozechner/pi-coding-agent";
import type { TUI } from "@mariozechner/pi-tui";

const screens = new WeakMap<ExtensionContext, TUI | undefined>();

/** pi's screen, in a terminal. Only a widget's factory is handed it, and in other modes that is never called. */
export function screenOf(ctx: ExtensionContext): TUI | undefined {
  if (screens.has(ctx)) return screens.get(ctx);
  screens.set(ctx, undefined);
  ctx.ui.setWidget("intercom", (tui) => {
    screens.set(ctx, tui);
    return { render: () => [], invalidate: () => undefined };
  });
  if (screens.get(ctx)) ctx.ui.setWidget("intercom", undefined);
  return screens.get(ctx);
}

/** False in a mode that has no terminal. */
export function writeToScreen(ctx: ExtensionContext, bytes: string): boolean {
  const screen = screenOf(ctx);
  screen?.terminal.write(bytes);
  return screen !== undefined;
}

/** Otherwise a picker, an overlay or another dialog has the keys. A screen that does not say is taken to be free. */
export function isEditorFocused(ctx: ExtensionContext): boolean {
  const focused = (screenOf(ctx) as { focusedComponent?: object | null } | undefined)?.focusedComponent;
  return !focused || "getText" in focused;
}
