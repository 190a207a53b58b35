// A session goes on running after its folder has been removed, as a worktree is, but can do no work there.
// The broker looks for itself, so that a task is refused however soon it follows, and whatever release the session is of.

import { IntercomError } from "../../protocol/errors.ts";
import { displayName } from "../../protocol/names.ts";
import { isMissing } from "../../util/directories.ts";
import { oneLine } from "../../util/text.ts";
import type { Hub } from "../hub.ts";
import { isModel, type Member } from "./members.ts";

/** Brings `folder` up to date for those of `members` that are agents connected to this broker. */
export function noteRemovedFolders(hub: Hub, members: Iterable<Member>): void {
  for (const member of members) {
    const { outlet, session, folder } = member;
    if (!outlet || !isModel(session)) continue;
    const isGone = isMissing(session.cwd);
    if (!isGone) member.folder = {};
    else if (folder) member.folder = { removedAt: folder.removedAt ?? hub.clock.now() };
    if (member.folder?.removedAt !== folder?.removedAt) hub.events.emit("sessionChanged", member, true);
  }
}

export function refuseTaskIfFolderIsRemoved({ folder, session }: Member): void {
  if (folder?.removedAt === undefined) return;
  throw new IntercomError(
    "E_TARGET_UNABLE",
    `${displayName(session)} can take no task, because its folder ${oneLine(session.cwd, 300)} has been removed. Nothing was sent. Restore the folder, or give the task to another session. An ask, or a message with kind "info", still reaches it.`,
  );
}
