import { IntercomError } from "../protocol/errors.ts";
import type { Outlet } from "./outlet.ts";
import type { Member, Scope } from "./sessions/members.ts";

/** The registered client that a frame came from: a session's, or an observer's. */
export class Caller {
  constructor(
    readonly outlet: Outlet,
    readonly scope: Scope,
    /** Undefined for an observer. */
    readonly member: Member | undefined,
  ) {}

  /** The session, for what an observer may not do. */
  get joined(): Member {
    if (this.member) return this.member;
    throw new IntercomError("E_PROTOCOL", "An observer can only read. Register as a session to do this.");
  }
}
