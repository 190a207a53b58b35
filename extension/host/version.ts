import { type ExtensionAPI, VERSION } from "@mariozechner/pi-coding-agent";

const [major = 0, minor = 0] = VERSION.split(".").map(Number);

/** From 1.2 on, pi awaits event handlers, knows when it is busy, announces renames, and prepares a triggered run like a typed one. */
export const IS_MODERN = major > 1 || (major === 1 && minor >= 2);

/** Subscribes to an event that only newer pi versions have. On older ones it never fires. */
export function onNewerEvent<E>(pi: ExtensionAPI, name: string, handler: (event: E) => void): void {
  (pi.on as unknown as (name: string, handler: (event: E) => void) => void)(name, handler);
}
