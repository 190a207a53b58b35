import { getKeybindings, type Keybinding } from "@mariozechner/pi-tui";

/** Whether `data` is one of pi's keys for an action, as the user has bound them. */
export function pressed(data: string, ...actions: Keybinding[]): boolean {
  return actions.some((action) => getKeybindings().matches(data, action));
}

export function hint(action: Keybinding, what: string): string {
  return `${(getKeybindings().getKeys(action)[0] ?? "").replace("escape", "esc")} ${what}`;
}
