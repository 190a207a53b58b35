import type { BrokerFrames } from "../../protocol/frames.ts";
import { TIMING } from "../../protocol/limits.ts";
import { Latest } from "../../util/latest.ts";
import type { Connection } from "../connection.ts";
import { Outlet } from "../outlet.ts";
import type { Member } from "../sessions/members.ts";

const MOST_OWED = 1024;

/** The way to a client of the npm package. It confirms nothing, and hangs up on any frame that it does not know. */
export class Version1Outlet extends Outlet {
  /** It may give up an ask without a word, and would then seem blocked for ever. */
  override readonly longestWaitMs = TIMING.defaultAskMs;
  /** It has shown that it is one of the later versions, which have frames for receipts and withdrawals. */
  knowsReceipts = false;
  /** By message id: the senders to whom its receipts are passed on. */
  readonly receiptsOwed = new Latest<string, Member>(MOST_OWED);

  constructor(
    connection: Connection,
    sessionId: string,
    instance: string | undefined,
    /** It asked for no id, as the oldest versions do. */
    readonly isEarliest: boolean,
  ) {
    super(connection, sessionId, [], instance);
  }

  override get wantsPresence(): boolean {
    return true;
  }

  override greet({ type, sessionId, features }: BrokerFrames["registered"]): void {
    super.greet({ type, sessionId, features });
  }

  override notify(): void {}
}

export function version1Outlet({ outlet }: { outlet: Outlet | undefined }): Version1Outlet | undefined {
  return outlet instanceof Version1Outlet ? outlet : undefined;
}
