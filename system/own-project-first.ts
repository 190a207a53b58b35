import { type Address, type Directory, type Listed, sameSeat } from "../protocol/addresses.ts";
import type { Session } from "../protocol/schemas/session.ts";
import { sameProject } from "./project.ts";

/**
 * The directory as `sender` means its names. A name that a session of its own project has, connected or away, does not
 * mean a session of any other. An address with a `cwd` says for itself where to look.
 */
export function ownProjectFirst<T extends Listed>(
  directory: Directory<T>,
  sender: Session,
  { cwd }: Address,
): Directory<T> {
  if (cwd !== undefined) return directory;
  // The command is of no project, wherever it was run. Nor does a sender mean itself, or one whose place it has taken.
  const isTeammate = ({ session }: T): boolean =>
    sameProject(session, sender) && !session.roaming && session.id !== sender.id && !sameSeat(session, sender);
  return {
    byId: (id) => directory.byId(id),
    all: () => directory.all(),
    byName(name) {
      const namesakes = [...directory.byName(name)];
      return namesakes.some(isTeammate) ? namesakes.filter(isTeammate) : namesakes;
    },
  };
}
