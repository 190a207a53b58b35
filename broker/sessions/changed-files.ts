// Passes on which files each session has changed to the others of its project. Nothing of this is stored.
import type { ClientFrames } from "../../protocol/frames.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { sameProject } from "../../system/project.ts";
import { Latest } from "../../util/latest.ts";
import type { Member } from "./members.ts";

type Files = ClientFrames["files_changed"]["files"];

export function noteChangedFiles(member: Member, files: Files): void {
  member.changedFiles ??= new Latest(LIMITS.changedFiles);
  for (const [path, at] of files) member.changedFiles.set(path, at);
  for (const other of member.scope.connected) tell(other, member, files);
}

/** Call when a session has connected or left. */
export function shareChangedFiles(member: Member): void {
  if (member.changedFiles) noteChangedFiles(member, []);
  if (!member.outlet?.followsFiles || !member.session.isAgent) return;
  for (const other of member.scope.all()) if (other.changedFiles) tell(member, other, [...other.changedFiles]);
}

function tell({ outlet, session: reader }: Member, { session, outlet: authors }: Member, files: Files): void {
  const isWanted = reader.isAgent && reader.id !== session.id && sameProject(reader, session);
  if (!isWanted || !outlet?.followsFiles || outlet.connection.swamped) return;
  outlet.connection.push({ type: "files_changed", session, isConnected: authors !== undefined, files });
}
