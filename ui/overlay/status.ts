import type { ThemeColor } from "@mariozechner/pi-coding-agent";
import { FAILED, labelOf, WAITING_FOR_USER } from "../../protocol/names.ts";
import type { AskSummary, OpenTask, RosterEntry } from "../../protocol/requests.ts";
import { ageOf, oneLine } from "../../util/text.ts";

export interface Status {
  text: string;
  color: ThemeColor;
}

/** `more` is how many others are open beside it. */
export function taskInWords({ from, at, preview }: OpenTask, more = 0): string {
  return `task from ${labelOf(from)} ${ageOf(at)}${more > 0 ? ` +${more}` : ""}: ${oneLine(preview)}`;
}

/** What a session is doing, or what holds it up, as a person would say it. */
export function statusInWords({ session, leftAt }: RosterEntry, waits: AskSummary[]): Status {
  const { id, holdup, paused, lastActivity } = session;
  const [activity = "", ...usersOwn] = (session.status ?? "").split(" · ");
  const say = (text: string, color: ThemeColor): Status => ({ text: oneLine([text, ...usersOwn].join(" · ")), color });
  if (leftAt !== undefined) return { text: `away ${ageOf(leftAt)}`, color: "dim" };
  if (holdup === WAITING_FOR_USER || waits.some(({ to, human }) => human && to.id === id))
    return say("needs you", "error");

  const [wait, ...more] = waits.filter(({ from, blocking }) => from.id === id && (blocking || !activity));
  if (wait)
    return say(
      `waiting on ${labelOf(wait.to)}${more.length > 0 ? ` +${more.length}` : ""} ${ageOf(wait.at)}`,
      "warning",
    );
  if (holdup) return say(holdup, holdup.startsWith(FAILED) ? "error" : "warning");
  if (activity === "idle") return say(`${paused ? "paused" : "idle"} ${ageOf(lastActivity)}`, "muted");
  return activity ? say(activity.replace(/^tool:/, "running "), "success") : say("connected", "muted");
}
