import type { Peer } from "../outlet.ts";
import type { Scope } from "../sessions/audience.ts";
import { randomId } from "../sessions/random-id.ts";
import type { ChannelState } from "./state-files.ts";

/** The sessions of one scope whose extensions share a namespace. It exists while it has members. */
export class Channel {
  /** Each with whether it may be the owner. */
  readonly members = new Map<Peer, boolean>();
  owner: { peer: Peer; epoch: string } | undefined;
  /** A member that is not reading is told only the latest word on each of these. */
  private readonly topics = { owner: {}, state: {} };

  constructor(
    readonly scope: Scope,
    readonly namespace: string,
    public state: ChannelState | undefined,
  ) {}

  get ownership(): { ownerId?: string; ownerEpoch?: string } {
    return this.owner ? { ownerId: this.owner.peer.joined.session.id, ownerEpoch: this.owner.epoch } : {};
  }

  isOwnedBy(peer: Peer, epoch: unknown): boolean {
    return this.owner?.peer === peer && this.owner.epoch === epoch;
  }

  /** Makes the eligible member that connected first the owner. True if that is news, which all have then been told. */
  elect(): boolean {
    const first = [...this.scope.peers].find((peer) => this.members.get(peer));
    if (first === this.owner?.peer) return false;
    this.owner = first && { peer: first, epoch: randomId() };
    for (const member of this.members.keys()) this.tellOwner(member);
    return true;
  }

  tellOwner(peer: Peer): void {
    peer.announce(this.topics.owner, { type: "extension_owner", namespace: this.namespace, ...this.ownership });
  }

  tellState(peer: Peer): void {
    const { namespace, state } = this;
    if (state) peer.announce(this.topics.state, { type: "extension_state", namespace, ...state });
  }
}
