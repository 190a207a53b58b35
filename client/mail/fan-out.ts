import { type Address, oneRunOfEach, sameDirectory, sameSeat } from "../../protocol/addresses.ts";
import { asIntercomError, IntercomError } from "../../protocol/errors.ts";
import type { Session, SessionRef } from "../../protocol/schemas.ts";
import type { Client } from "../client.ts";

export const EVERYONE = "*";

export type Attempt<T> = { session: Session; result: T } | { session: Session; error: IntercomError };

/** Every other connected session, or every one in `cwd`. Throws if there is none. */
export async function everyoneElse(client: Client, cwd?: string): Promise<Session[]> {
  const isSelf = (session: Session): boolean =>
    session.id === client.id || (!!session.roaming && sameSeat(session, client.self));
  const listed = oneRunOfEach((await client.call("list", {})).map((session) => ({ session })));
  const others = listed
    .map(({ session }) => session)
    .filter((session) => !isSelf(session) && (cwd === undefined || sameDirectory(session.cwd, cwd)));
  if (others.length > 0) return others;
  const where = cwd === undefined ? "" : ` in ${cwd}`;
  throw new IntercomError("E_TARGET_NOT_FOUND", `No other session is connected${where}, so nothing was sent.`);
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
