import type { Directory } from "../../protocol/addresses.ts";
import type { BrokerFrame } from "../../protocol/frames.ts";
import { BROKER } from "../../protocol/messages.ts";
import type { HistoryFilter } from "../../protocol/requests.ts";
import type { Session } from "../../protocol/schemas.ts";
import type { Channel } from "../channels/channel.ts";
import type { Peer } from "../outlet.ts";
import { Member } from "./members.ts";

/** The sessions that can see each other. Nothing crosses from one scope to another. */
export class Scope implements Directory<Member> {
  /** The sender of the broker's notices. It has no address. */
  readonly broker: Member = new Member(this, BROKER);
  readonly peers = new Set<Peer>();
  /** The peers that are told of joins, departures and presence. */
  readonly watchers = new Set<Peer>();
  /** The peers that follow the log, each with its filter. */
  readonly followers = new Map<Peer, HistoryFilter>();
  readonly channels = new Map<string, Channel>();
  private readonly members = new Map<string, Member>();
  private readonly names = new Map<string, Set<Member>>();

  constructor(readonly id: string) {}

  get isEmpty(): boolean {
    return this.members.size === 0 && this.peers.size === 0;
  }

  byId(id: string): Member | undefined {
    return this.members.get(id);
  }

  byName(lowerCaseName: string): Iterable<Member> {
    return this.names.get(lowerCaseName) ?? [];
  }

  all(): Iterable<Member> {
    return this.members.values();
  }

  sender(id: string): Member | undefined {
    return id === BROKER.id ? this.broker : this.members.get(id);
  }

  liveSessions(): Session[] {
    return [...this.peers].flatMap(({ member }) => member?.session ?? []);
  }

  /** Adds the session, or replaces what is known about it. */
  put(session: Session): Member {
    const member = this.members.get(session.id) ?? new Member(this, session);
    this.unindex(member);
    member.session = session;
    this.members.set(session.id, member);
    const name = session.name?.toLowerCase();
    if (name) this.names.set(name, (this.names.get(name) ?? new Set()).add(member));
    return member;
  }

  forget(member: Member): void {
    this.unindex(member);
    this.members.delete(member.session.id);
  }

  reviewWatcher(peer: Peer): void {
    if (peer.isV1 || peer.isWatching || peer.channels.size > 0) this.watchers.add(peer);
    else this.watchers.delete(peer);
  }

  announce(about: Member, frame: BrokerFrame, others: Peer[] = []): void {
    for (const watcher of others.length > 0 ? new Set([...this.watchers, ...others]) : this.watchers) {
      if (watcher.member !== about) watcher.announce(about.session.id, frame);
    }
  }

  private unindex(member: Member): void {
    const name = member.session.name?.toLowerCase() ?? "";
    const namesakes = this.names.get(name);
    if (namesakes?.delete(member) && namesakes.size === 0) this.names.delete(name);
  }
}
