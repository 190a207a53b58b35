// Passes on which files each session has changed to the others of its project. Nothing of this is stored.
import type { ClientFrames } from "../../protocol/frames.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { sameProject } from "../../system/project.ts";
import { FileList } from "./file-list.ts";
import type { Member } from "./members.ts";

type Files = ClientFrames["files_changed"]["files"];

export function noteChangedFiles(member: Member, files: Files): void {
  member.changedFiles ??= new FileList();
  member.changedFiles.add(files);
  const kept = [...new Map(files)].filter(([path]) => member.changedFiles?.times.has(path));
  for (const other of member.scope.connected) tell(other, member, kept);
}

/** Call when a session has connected or left. */
export function shareChangedFiles(member: Member): void {
  if (member.changedFiles) noteChangedFiles(member, []);
  if (!member.outlet?.followsFiles || !member.session.isAgent) return;
  for (const other of member.scope.all()) if (other.changedFiles) member.outlet.owedFiles.add(other.session.id);
  tellOwedFiles(member);
}

/** Sends whole lists while the connection has room. Those of connected sessions matter most, and go first. */
export function tellOwedFiles(reader: Member): void {
  const { outlet } = reader;
  if (!outlet) return;
  const authors = [...outlet.owedFiles].flatMap((id) => reader.scope.byId(id) ?? []);
  outlet.owedFiles.clear();
  for (const author of authors.sort(byLatestPresence)) {
    if (outlet.connection.congested) outlet.owedFiles.add(author.session.id);
    else tell(reader, author, [...(author.changedFiles?.times ?? [])]);
  }
}

/** Keeps the lists of the sessions that left last. Only a change in a worktree matters once its author has gone. */
export function forgetFilesOfDeparted(members: Iterable<Member>): void {
  let room: number = LIMITS.awayPathChars;
  const departed = [...members].filter(({ outlet, changedFiles }) => changedFiles && !outlet);
  for (const member of departed.sort(byLatestPresence)) {
    if (member.session.worktree) room -= member.changedFiles?.chars ?? 0;
    if (!member.session.worktree || room < 0) member.changedFiles = undefined;
  }
}

function byLatestPresence(a: Member, b: Member): number {
  return (b.leftAt ?? Number.MAX_SAFE_INTEGER) - (a.leftAt ?? Number.MAX_SAFE_INTEGER);
}

function tell({ outlet, session: reader }: Member, author: Member, files: Files): void {
  const { session } = author;
  if (!outlet?.followsFiles || !reader.isAgent || reader.id === session.id || !sameProject(reader, session)) return;
  if (outlet.connection.congested) outlet.owedFiles.add(session.id);
  else outlet.connection.push({ type: "files_changed", session, isConnected: author.outlet !== undefined, files });
}
