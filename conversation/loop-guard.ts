import type { Message } from "../protocol/schemas/message.ts";
import { Latest } from "../util/latest.ts";
import { fromPeers, type Mail, type Role } from "./mail/mail.ts";

const MOST_REMEMBERED = 1024;

/** Where the model stands in an exchange. `key` names the thread and the session that it was heard from. */
interface Position {
  key: string;
  thread: string;
  hops: number;
}

export interface Stamp extends Pick<Message, "hops" | "thread"> {
  /** The exchange has gone on too long without work. */
  isOver: boolean;
}

/**
 * Stops talk that no work comes of.
 *
 * Work, or a word from the user, begins a thread. Each message in it counts more hops than the mail that led to it, and
 * a session never uses one count twice in answering one sender. So in a group of n sessions, a thread can lead each
 * to speak at most (n - 1) * maxChatter times, however the messages fan out.
 */
export class LoopGuard {
  private position: Position | undefined;
  /** The highest count used so far, by a position's key. It outlasts runs, as threads do. */
  private readonly used = new Latest<string, number>(MOST_REMEMBERED);
  /** The steps in which each address has been written to since the model last heard anything. */
  private readonly steps = new Map<string, Set<number>>();
  private broadcasts: Mail[] = [];
  /** The first words after work begin a thread, whatever the model has heard meanwhile. */
  private hasWorkToReport = false;
  /** Where the last run stood, if mail had put it there. */
  private lastHeard: Position | undefined;
  private hasHeard = false;
  private step = 0;
  private firstStop: number | undefined;
  /** A user's run is never stopped. Its reactions to mail that it did not wait for still count, which stops the peer. */
  private isUsersRun = false;

  constructor(private readonly maxChatter: () => number) {}

  hear(batch: Mail[], role: Role): void {
    const heard = fromPeers(batch).filter(({ message }) => !message.muted);
    if (role === "starts" || role === "prolongs") this.isUsersRun = false;
    if (isFromPerson(heard, role)) this.userSpoke();
    else if (heard.length > 0 && !this.keepsItsThread(role)) this.follow(heard);
  }

  /** Whether the model's next words belong to its own work, whatever it has just heard. */
  private keepsItsThread(role: Role): boolean {
    const isFetchingForUser = this.isUsersRun && role === "awaited";
    return this.hasWorkToReport || isFetchingForUser;
  }

  /** The model's next words answer this mail. */
  private follow(heard: Mail[]): void {
    const candidates = this.withPresentPosition(heard.map(positionAfter));
    this.position = youngestOf(candidates.map((position) => this.beyondUsedCounts(position)));
    this.hasHeard = true;
    this.steps.clear();
    this.broadcasts = heard.filter(({ message }) => message.broadcast);
    const beginsThread = heard.some(({ message }) => !message.hops);
    if (beginsThread) this.firstStop = undefined;
  }

  /** The exchange that the model was in still counts, unless the new mail continues it, or it was the user's. */
  private withPresentPosition(fresh: Position[]): Position[] {
    const { position } = this;
    const isContinued = fresh.some(({ key }) => key === position?.key);
    return position && !isContinued && !this.isUsersRun ? [position, ...fresh] : fresh;
  }

  /** No count is used twice in answering one sender. */
  private beyondUsedCounts(position: Position): Position {
    return { ...position, hops: Math.max(position.hops, (this.used.get(position.key) ?? 0) + 1) };
  }

  /** The model has used a tool other than the messaging ones. */
  worked(): void {
    this.leaveThread();
    this.hasWorkToReport = true;
  }

  userSpoke(): void {
    this.leaveThread();
    this.isUsersRun = true;
  }

  /** The model is being called again. */
  nextStep(): void {
    this.step++;
  }

  /** Neither a person nor mail has started this run, so the exchange of the last one goes on in it. */
  wentOn(): void {
    this.position ??= this.lastHeard && this.beyondUsedCounts(this.lastHeard);
  }

  runEnded(): void {
    const lastHeard = this.hasHeard ? this.position : undefined;
    this.leaveThread();
    this.lastHeard = lastHeard;
    this.isUsersRun = false;
  }

  /** Counts a message to `address`. An answer to an open ask has none, since there can only be one. */
  stamp(address?: string): Stamp {
    // Each further step of the user's run begins a thread, as work does.
    const wroteInEarlierStep = [...this.steps.values()].some((steps) => !steps.has(this.step));
    if (this.isUsersRun && wroteInEarlierStep) this.leaveThread();
    this.hasWorkToReport = false;
    this.position ??= newThread();
    const { key, thread } = this.position;
    const hops = this.position.hops + (address === undefined ? 0 : this.earlierStepsTo(address));
    this.used.set(key, Math.max(hops, this.used.get(key) ?? 0));
    return { hops: hops || undefined, thread, isOver: this.isOn && !this.isUsersRun && hops > this.maxChatter() };
  }

  /**
   * A broadcast multiplies, so it is stopped sooner. One that answers a broadcast wakes only the senders that it
   * answers, and one that answers that wakes nobody.
   */
  stampBroadcast(): { broadcast: number; wakes(sessionId: string): boolean } {
    if (this.isUsersRun) return { broadcast: 1, wakes: () => true };
    const broadcast = this.broadcasts.reduce((most, { message }) => Math.max(most, message.broadcast ?? 0), 0) + 1;
    const answered = new Set(this.broadcasts.map(({ from }) => from.id));
    return { broadcast, wakes: (id) => !this.isOn || broadcast === 1 || (broadcast === 2 && answered.has(id)) };
  }

  /** Notes that a message was stopped. True if the model had been told of an earlier one, and talks on regardless. */
  noteStop(): boolean {
    this.firstStop ??= this.step;
    return this.firstStop < this.step;
  }

  private get isOn(): boolean {
    return this.maxChatter() > 0;
  }

  private leaveThread(): void {
    this.position = this.lastHeard = undefined;
    this.hasHeard = false;
    this.steps.clear();
    this.broadcasts = [];
    this.firstStop = undefined;
    this.hasWorkToReport = false;
  }

  private earlierStepsTo(address: string): number {
    const steps = (this.steps.get(address) ?? new Set()).add(this.step);
    this.steps.set(address, steps);
    return steps.size - 1;
  }
}

/** A person's word, typed here or at another session, begins a thread. */
function isFromPerson(heard: Mail[], role: Role): boolean {
  return role === "accompanies" || heard.some(({ message }) => message.byHand);
}

/** The youngest thread counts, so that chatter on the side cannot stop the answer to real work. */
function youngestOf(positions: Position[]): Position {
  return positions.reduce((youngest, next) => (next.hops <= youngest.hops ? next : youngest));
}

function newThread(): Position {
  const thread = crypto.randomUUID().slice(0, 8);
  return { key: thread, thread, hops: 0 };
}

/** Mail from a script or an older client names no thread, and begins one. */
function positionAfter({ from, message: { id, thread = id, hops = 0 } }: Mail): Position {
  return { key: `${thread} ${from.id}`, thread, hops: Math.max(0, hops) + 1 };
}
