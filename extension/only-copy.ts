import type { ExtensionAPI } from "@mariozechner/pi-coding-agent";

const ROLL_CALL = "pi-intercom:roll-call";

/** False if pi has already loaded another copy of this extension, whose tools this one's would conflict with. */
export function isFirstCopy(pi: ExtensionAPI): boolean {
  const copies: string[] = [];
  pi.events.emit(ROLL_CALL, copies);
  // The same copy is loaded again for each session of a process, and those may share their events.
  if (copies.some((copy) => copy !== import.meta.url)) return false;
  const unsubscribe = pi.events.on(ROLL_CALL, (present) => (present as string[]).push(import.meta.url));
  pi.on("session_shutdown", () => unsubscribe());
  return true;
}
