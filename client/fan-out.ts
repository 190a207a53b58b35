import { sameDirectory } from "../protocol/addresses.ts";
import { asIntercomError, IntercomError } from "../protocol/errors.ts";
import type { Session } from "../protocol/schemas.ts";
import type { Client } from "./client.ts";

export const EVERYONE = "*";

export type Attempt<T> = { session: Session; result: T } | { session: Session; error: IntercomError };

/** Does `action` to every other connected session, or every one in `cwd`. One failure does not stop the others. */
export async function fanOut<T>(
  client: Client,
  cwd: string | undefined,
  action: (session: Session) => Promise<T>,
): Promise<Attempt<T>[]> {
  const others = (await client.call("list", {})).filter(
    (session) => session.id !== client.id && (cwd === undefined || sameDirectory(session.cwd, cwd)),
  );
  if (others.length === 0) {
    const where = cwd === undefined ? "" : ` in ${cwd}`;
    throw new IntercomError("E_TARGET_NOT_FOUND", `No other session is connected${where}, so nothing was sent.`);
  }
  return Promise.all(
    others.map((session) =>
      action(session).then(
        (result) => ({ session, result }),
        (error: unknown) => ({ session, error: asIntercomError(error) }),
      ),
    ),
  );
}
