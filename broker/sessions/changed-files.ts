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

/** Sends whole lists while the connection has room. */
export function tellOwedFiles(reader: Member): void {
  const { outlet, scope } = reader;
  if (!outlet) return;
  const authors = [...outlet.owedFiles].flatMap((id) => scope.byId(id) ?? []).sort(mostNeededFirst);
  outlet.owedFiles.clear();
  for (const author of authors) tell(reader, author);
}

/** Holds all the lists together to their limit. One that is forgotten is emptied, so that its session's leaving is still told. */
export function trimFileLists(members: Iterable<Member>): void {
  const authors = [...members].filter(({ changedFiles }) => changedFiles);
  let bytes = authors.reduce((sum, author) => sum + bytesOf(author), 0);
  if (bytes <= LIMITS.allFileListsBytes) return;
  for (const author of authors.sort(mostNeededFirst).reverse()) {
    bytes -= bytesOf(author);
    author.changedFiles = new FileList();
    if (bytes <= LIMITS.allFileListsBytes) return;
  }
}

/** Connected sessions, with short lists before long ones. Then the others, from the one that left last. */
function mostNeededFirst(a: Member, b: Member): number {
  return (b.leftAt ?? Number.MAX_SAFE_INTEGER) - (a.leftAt ?? Number.MAX_SAFE_INTEGER) || bytesOf(a) - bytesOf(b);
}

function bytesOf({ changedFiles }: Member): number {
  return changedFiles?.bytes ?? 0;
}

/** Without `news`, the whole list. A reader that has no room is owed the whole list instead. */
function tell({ outlet, session: reader }: Member, author: Member, news?: Files): void {
  const { session, changedFiles } = author;
  if (!outlet?.followsFiles || !reader.isAgent || reader.id === session.id || !sameProject(reader, session)) return;
  if (outlet.connection.congested) return void outlet.owedFiles.add(session.id);
  const files = news ?? [...(changedFiles?.times ?? [])];
  outlet.connection.push({ type: "files_changed", session, isConnected: author.outlet !== undefined, files });
}
