import {
  type Address,
  groupOf,
  isOthersSubagent,
  oneInvocationOfEach,
  PROJECT,
  sameDirectory,
  sameSeat,
} from "../../protocol/addresses.ts";
import { asIntercomError, IntercomError } from "../../protocol/errors.ts";
import type { Session, SessionRef } from "../../protocol/schemas/session.ts";
import { projectOf, sameProject } from "../../system/project.ts";
import { abbreviateHome } from "../../util/directories.ts";
import { count, oneLine } from "../../util/text.ts";
import type { Client } from "../client.ts";

export type Attempt<T> = { session: Session; result: T } | { session: Session; error: IntercomError };

/** The sessions that `"*"` or `@project` means, or those of them in `cwd`. Throws if there is none. */
export async function everyoneElse(client: Client, { to, cwd }: Address): Promise<Session[]> {
  const isForProject = groupOf(to) === PROJECT;
  const isSelf = (session: Session): boolean =>
    session.id === client.id || (!!session.roaming && sameSeat(session, client.self));
  const listed = oneInvocationOfEach((await client.call("list", {})).map((session) => ({ session })));
  const others = listed
    .map(({ session }) => session)
    .filter((session) => !isSelf(session) && !isOthersSubagent(session, client.id))
    .filter((session) => !isForProject || sameProject(session, client.self))
    .filter((session) => cwd === undefined || sameDirectory(session.cwd, cwd));
  if (others.length > 0) return others;
  const place = cwd ?? (isForProject ? `the project ${abbreviateHome(projectOf(client.self))}` : "");
  throw new IntercomError(
    "E_TARGET_NOT_FOUND",
    `No other session is connected${place && ` in ${oneLine(place)}`}, so nothing was sent.`,
  );
}

/** A line for whoever has written to sessions outside their own project. Empty if they have not. */
export function describeOutsiders({ self }: Client, reached: Session[]): string {
  const outsiders = reached.filter((session) => !sameProject(session, self));
  if (outsiders.length === 0) return "";
  return `\nThis went to ${count(outsiders.length, "session")} of other projects. Use "${PROJECT}" to reach only this one's.`;
}

/** An address that means this session and no other, even where two projects share its id. */
export function addressOf({ id, cwd }: SessionRef): Address {
  return { to: id, cwd };
}

/** Does `action` to each session at once. One failure does not stop the others. */
export function fanOut<T>(sessions: Session[], action: (session: Session) => Promise<T>): Promise<Attempt<T>[]> {
  return Promise.all(
    sessions.map((session) =>
      action(session).then(
        (result) => ({ session, result }),
        (error: unknown) => ({ session, error: asIntercomError(error) }),
      ),
    ),
  );
}
