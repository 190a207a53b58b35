import { RENAME_ADVICE } from "../../protocol/far-frames.ts";
import type { ClientFrames } from "../../protocol/frames.ts";
import type { Machine } from "./machine.ts";

/** Why a link cannot have this machine, if it cannot. One machine has one link, and one name means one machine. */
export function conflictOf(
  { machine: name, link, machineId }: ClientFrames["link"],
  linked: Machine[],
): string | undefined {
  const namesake = linked.find((other) => other.name === name);
  if (namesake && namesake.link !== link)
    return `The machine "${name}" is already linked, through "${namesake.link ?? name}", and a link works both ways. Remove that link first, or give this machine another name.`;
  if (namesake && !link && namesake.machineId !== machineId)
    return `Another machine called "${name}" is linked there. ${RENAME_ADVICE} If the other is gone for good, run "pi-intercom link remove ${name}" on the machine that you are linking to.`;
  const twin = linked.find((other) => other.link && other.link !== link && machineId && other.machineId === machineId);
  return twin && `The machine "${name}" is already linked, as "${twin.name}".`;
}
