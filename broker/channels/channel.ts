import type { Outlet } from "../outlet.ts";
import type { ChannelState } from "./state-files.ts";

/** The sessions of one scope whose extensions share a namespace. It exists while it has members. */
export class Channel {
  /** Each with whether it may be the owner. */
  readonly members = new Map<Outlet, boolean>();
  owner: { outlet: Outlet; epoch: string } | undefined;
  /** A member that is not reading is told only the latest word on each of these. */
  private readonly topics = { owner: {}, state: {} };

  constructor(
    /** The outlets of its scope, in the order in which they connected. */
    private readonly outlets: ReadonlySet<Outlet>,
    readonly namespace: string,
    public state: ChannelState | undefined,
  ) {}

  get ownership(): { ownerId?: string; ownerEpoch?: string } {
    return this.owner ? { ownerId: this.owner.outlet.sessionId, ownerEpoch: this.owner.epoch } : {};
  }

  isOwnedBy(outlet: Outlet, epoch: unknown): boolean {
    return this.owner?.outlet === outlet && this.owner.epoch === epoch;
  }

  /** Makes the eligible member that connected first the owner. True if that is news, which all have then been told. */
  elect(): boolean {
    const first = [...this.outlets].find((outlet) => this.members.get(outlet));
    if (first === this.owner?.outlet) return false;
    this.owner = first && { outlet: first, epoch: crypto.randomUUID() };
    for (const member of this.members.keys()) this.tellOwner(member);
    return true;
  }

  tellOwner(outlet: Outlet): void {
    outlet.announce(this.topics.owner, { type: "extension_owner", namespace: this.namespace, ...this.ownership });
  }

  tellState(outlet: Outlet): void {
    const { namespace, state } = this;
    if (state) outlet.announce(this.topics.state, { type: "extension_state", namespace, ...state });
  }
}
