// Sessions and their scopes. Each refers to the other, so they share a file.

import type { Directory } from "../../protocol/addresses.ts";
import type { Launch } from "../../protocol/launch.ts";
import { LIMITS, TIMING } from "../../protocol/limits.ts";
import { BROKER } from "../../protocol/messages.ts";
import { refOf } from "../../protocol/names.ts";
import { stateOf, tellsOfRuns, withState } from "../../protocol/old-fields.ts";
import type { Need } from "../../protocol/person.ts";
import { PERSON_SESSION } from "../../protocol/person.ts";
import type { UserAnswer } from "../../protocol/schemas/message.ts";
import type { Session, SessionRef } from "../../protocol/schemas/session.ts";
import type { Peer, State } from "../../protocol/state.ts";
import { hasFinished, PERSON } from "../../protocol/state.ts";
import { folded } from "../../util/folded.ts";
import { Latest } from "../../util/latest.ts";
import type { RecentSend } from "../journal/records.ts";
import type { LiveMailBetween } from "../mail/live-mail.ts";
import type { Outlet } from "../outlet.ts";
import { AddressBook } from "./address-book.ts";
import { Audience } from "./audience.ts";
import type { FileList } from "./file-list.ts";

export type LiveMail = LiveMailBetween<Member>;

/** All that the core knows of another machine, whose broker serves some of the sessions that are known here. */
export interface RemoteBroker {
  readonly name: string;
  /** Why it cannot be reached, while it cannot. */
  readonly fault: string | undefined;
  /** It has been out of reach for so long that asks across the link have ended. */
  readonly isLost: boolean;
  nextNumber(): number;
  /** Has it cancel a message, and waits briefly for the outcome. Throws `E_STORAGE` at once, and never rejects. */
  withdraw(from: Member, to: Member, messageId: string): Promise<void>;
}

export function inOrder(mail: Iterable<LiveMail>): LiveMail[] {
  return [...mail].sort((a, b) => a.position - b.position);
}

/** False for what one broker sends another in the form of mail, which no session is given. */
export function isForSession({ standing: { far } }: LiveMail): boolean {
  return far?.withdraws === undefined && !far?.endsTasks;
}

export function canBeWithdrawn(mail: LiveMail): boolean {
  return !mail.isTakenUp && !mayHaveCrossed(mail);
}

/** Only the other machine can then say what becomes of it. */
export function mayHaveCrossed({ to, isOffered }: LiveMail): boolean {
  return isOffered && to.machine !== undefined;
}

export function isConnected({ outlet, machine, leftAt, isPerson }: Member): boolean {
  return machine ? leftAt === undefined && machine.fault === undefined : outlet !== undefined || isPerson;
}

/** Connected, or about to be: after a start, a reload, a broker restart or a link's short outage. */
export function isReachable({ outlet, grace, machine, leftAt, isPerson, isStarting }: Member): boolean {
  return machine ? leftAt === undefined : outlet !== undefined || grace?.returning === true || isPerson || isStarting;
}

/** An open task, or an ask that a model is to answer and whose asker still waits. */
export function isAwaited({ isOpenTask, ask, standing }: LiveMail): boolean {
  return isOpenTask || (ask === "waiting" && !standing.human);
}

/** The sender of a task for a session that was already gone has been told that it waits, so that one stays open. */
export function isDeserted(task: LiveMail): boolean {
  return !isReachable(task.to) && (task.isTakenUp || task.at < (task.to.leftAt ?? 0) + TIMING.graceMs);
}

export function isModel({ isAgent, piSessionId }: Session): boolean {
  return isAgent === true || piSessionId !== undefined;
}

function hasNothingElseToDo(state: State | undefined): boolean {
  if (state?.kind === "waiting") return state.on.length > 0 && state.on.every(({ name }) => name === PERSON);
  return state !== undefined && hasFinished(state);
}

/** A session that the broker knows, connected or away. */
export class Member {
  outlet: Outlet | undefined;
  /** Set for a session on another machine, which has no `outlet` and no `grace` here. */
  machine: RemoteBroker | undefined;
  /** Undefined while connected. */
  leftAt: number | undefined;
  /** Set for the first seconds after leaving. `returning`: it left for a reload or a broker restart. */
  grace: { returning: boolean; cancel(): void } | undefined;

  /** Set if the intercom has started it. */
  launch: Launch | undefined;

  /** Mail still to be written to its present connection, in order. */
  backlog = new Set<LiveMail>();
  /** Sessions in the same seat that have only just left, and whose mail this one may be about to inherit. */
  predecessors: Member[] = [];

  /** By key, in order of arrival. */
  readonly incoming = new Map<string, LiveMail>();
  /** By id. */
  readonly outgoing = new Map<string, LiveMail>();
  /** The open asks among `outgoing`. */
  readonly asks = new Set<LiveMail>();
  /** The open tasks of which it is the lead or the worker. */
  readonly tasks = new Set<LiveMail>();
  /** Apart from `session`, which is stored. */
  lastWords: { text: string; at: number } | undefined;
  changedFiles: FileList | undefined;
  /** What it last said that it is doing. Not stored, since it holds only while the session is connected. */
  toldState: State | undefined;
  suspendedAt: number | undefined;
  /** Undefined while the broker has never seen its folder, which may be in another container. */
  folder: { removedAt?: number } | undefined;
  /** What waits for the person at this session, and whether its machine has a `notifyCommand` to call them with. */
  needs: { open: Need[]; hasCommand: boolean } | undefined;
  /** What the person has lately answered it, and the ids of the workers that have been shown each. */
  userAnswers: { answer: UserAnswer; at: number; shownTo: Set<string> }[] | undefined;
  /** When it last stopped waiting for an ask or a task. */
  releasedAt = Number.NEGATIVE_INFINITY;
  /** For a session on another machine: when its state was last news, and who has its open tasks and asks there. */
  far: { toldAt: number; awaits: Peer[]; holds: Set<string> | undefined; isOlder: boolean } | undefined;
  /** Its latest sends, by id: as many as its client can have unconfirmed. */
  readonly recentSends = new Latest<string, RecentSend>(LIMITS.requestWindow);
  book = new AddressBook();
  /** The latest message to or from it. Only its time is stored, so that no text outlasts the history. */
  latest: { at: number; from?: Member; to?: Member; text?: string } | undefined;
  unreadCount = 0;
  /** What counts against the mailbox's limits. The broker's notices do not, so that they never keep real mail out. */
  readonly load = { messages: 0, bytes: 0 };

  constructor(
    readonly scope: Scope,
    public session: Session,
  ) {}

  get ref(): SessionRef {
    return refOf(this.session);
  }

  /** A pane has been opened for it, and its pi has not yet joined. */
  get isStarting(): boolean {
    return this.launch?.pending !== undefined;
  }

  get isPerson(): boolean {
    return this === this.scope.person;
  }

  /** Whether mail can be written now. Otherwise it waits in the backlog. */
  get takesMail(): boolean {
    return this.outlet?.connection.congested === false && !this.predecessors.some(({ unreadCount }) => unreadCount > 0);
  }

  /** Drops what belonged to its connection. */
  disconnect(): void {
    this.outlet = undefined;
    this.backlog.clear();
    this.predecessors = [];
    this.suspendedAt = undefined;
    this.folder = undefined;
  }

  /** Call whenever one of its tasks has begun, changed or ended. */
  setTask(mail: LiveMail, isOpen: boolean): void {
    if (isOpen) this.tasks.add(mail);
    else this.tasks.delete(mail);
    this.outlet?.taskChanged(mail.key);
  }

  /** The open tasks that it has been given, oldest first. */
  get heldTasks(): LiveMail[] {
    return inOrder(this.tasks).filter(({ to }) => to === this);
  }

  get givenTasks(): LiveMail[] {
    return [...this.tasks].filter(({ lead }) => lead === this);
  }

  /** The asks and tasks that it has given, and waits for. */
  get awaitedMail(): LiveMail[] {
    return [...this.asks, ...this.tasks].filter((mail) => mail.lead === this && isAwaited(mail));
  }

  /** Whether mail has been stored for it that its state does not yet reflect. */
  get hasMailOnItsWay(): boolean {
    if (this.isStarting) return false;
    for (const mail of this.incoming.values()) if (mail.state === "queued") return true;
    return false;
  }

  /** A release before 1.2 calls itself idle with mail unread that is about to wake it. */
  get isUnsureOfMail(): boolean {
    return !tellsOfRuns(this.session) && this.unreadCount > 0;
  }

  /** What it says that it is doing, unless the broker sees better. Undefined if nobody knows. */
  get state(): State | undefined {
    const { leftAt, machine, suspendedAt, session } = this;
    const { since, dialog } = this.launch?.pending ?? {};
    if (since !== undefined)
      return dialog === undefined
        ? { kind: "working", isBetweenTurns: true, since }
        : { kind: "needs-person", for: "dialog", title: dialog, since };
    if (leftAt !== undefined || machine?.fault !== undefined)
      return {
        kind: "away",
        since: leftAt ?? session.lastActivity,
        isLinkDown: machine?.fault !== undefined || undefined,
      };
    if (suspendedAt !== undefined) return { kind: "suspended", since: suspendedAt };
    const told = this.toldState ?? stateOf(session);
    const question = hasNothingElseToDo(told) ? [...this.asks].findLast(({ to }) => to.isPerson) : undefined;
    if (question) return { kind: "needs-person", for: "answer", title: question.gist, since: question.at };
    const removedAt = this.folder?.removedAt;
    return told?.kind === "idle" && removedAt !== undefined
      ? { kind: "stranded", since: Math.max(told.since, removedAt) }
      : told;
  }

  /** The session as others are to see it. */
  get shown(): Session {
    return withState(this.session, this.state);
  }

  /** Call with -1 before a message's state or recipient changes, and with 1 after. */
  countUnread(mail: LiveMail, sign: 1 | -1): void {
    if (!mail.isUnread) return;
    this.unreadCount += sign;
    if (mail.from === this.scope.broker) return;
    this.load.messages += sign;
    this.load.bytes += sign * mail.bytes;
  }
}

/** The sessions that can see each other. Nothing crosses from one scope to another. */
export class Scope implements Directory<Member> {
  /** The sender of the broker's notices. It has no address. */
  readonly broker: Member = new Member(this, BROKER);
  /** The recipient of mail for `@user`. It is in no list of sessions. */
  readonly person: Member = new Member(this, PERSON_SESSION);
  readonly audience = new Audience();
  private readonly members = new Map<string, Member>();
  private readonly names = new Map<string, Set<Member>>();

  constructor(readonly id: string) {}

  get isEmpty(): boolean {
    return this.members.size === 0 && this.audience.outlets.size === 0;
  }

  /** This machine's connected sessions, in the order in which they connected. */
  get connected(): Member[] {
    return [...this.audience.outlets].flatMap(({ sessionId = "" }) => this.members.get(sessionId) ?? []);
  }

  byId(id: string): Member | undefined {
    return this.members.get(id);
  }

  byName(foldedName: string): Iterable<Member> {
    return this.names.get(foldedName) ?? [];
  }

  all(): Iterable<Member> {
    return this.members.values();
  }

  /** Anyone that a message can be from or to. */
  party(id: string): Member | undefined {
    return id === BROKER.id ? this.broker : id === PERSON ? this.person : this.members.get(id);
  }

  /** Adds the session, or replaces what is known about it. */
  put({ state, ...session }: Session): Member {
    const member = this.members.get(session.id) ?? new Member(this, session);
    this.unindex(member);
    member.session = session;
    member.toldState = state;
    this.members.set(session.id, member);
    const name = folded(session.name);
    if (name) this.names.set(name, (this.names.get(name) ?? new Set()).add(member));
    return member;
  }

  forget(member: Member): void {
    this.unindex(member);
    this.members.delete(member.session.id);
  }

  private unindex(member: Member): void {
    const name = folded(member.session.name) ?? "";
    const namesakes = this.names.get(name);
    if (namesakes?.delete(member) && namesakes.size === 0) this.names.delete(name);
  }
}
