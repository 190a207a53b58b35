import type { ExtensionAPI } from "@mariozechner/pi-coding-agent";
import type { TUI } from "@mariozechner/pi-tui";

/** oh-my-pi's `Editor` takes its theme where pi's takes the screen, and crashes without one. This serves as both. */
export function withEditorTheme(pi: ExtensionAPI, tui: TUI): TUI {
  const theme = (pi as unknown as { pi: { getEditorTheme(): object } }).pi.getEditorTheme();
  return new Proxy(tui, {
    get(_, key) {
      const owner = Object.hasOwn(theme, key) ? theme : tui;
      const value: unknown = Reflect.get(owner, key);
      return typeof value === "function" ? value.bind(owner) : value;
    },
  });
}
