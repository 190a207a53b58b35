import type { Address } from "../protocol/addresses.ts";
import { resolveAddress } from "../protocol/addresses.ts";
import { IntercomError } from "../protocol/errors.ts";
import type { Session } from "../protocol/schemas/session.ts";
import { ownProjectFirst } from "../system/own-project-first.ts";
import type { Outlet } from "./outlet.ts";
import type { Member, Scope } from "./sessions/members.ts";
import { recipientOf } from "./sessions/recipients.ts";

/** The registered client that a frame came from: a session's, or an observer's. */
export class Caller {
  constructor(
    readonly outlet: Outlet,
    readonly scope: Scope,
    /** Undefined for an observer. */
    readonly member: Member | undefined,
    /** What it said of itself as it registered. That is all that is known of where an observer is. */
    readonly registeredAs: Session,
  ) {}

  /** The one session that this address means to the caller. */
  find(address: Address): Member {
    const { scope, member, registeredAs } = this;
    return member
      ? recipientOf(member, address).to
      : resolveAddress(ownProjectFirst(scope, registeredAs, address), address);
  }

  /** The session, for what an observer may not do. */
  get joined(): Member {
    if (this.member) return this.member;
    throw new IntercomError("E_PROTOCOL", "An observer can only read. Register as a session to do this.");
  }
}
