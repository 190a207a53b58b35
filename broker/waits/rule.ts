// The one rule for every wait: it goes on only while something that it waits for can make progress by itself, with no help
// from the waiter or a person.

import { TIMING } from "../../protocol/limits.ts";
import { peerOf } from "../../protocol/names.ts";
import { tellsOfRuns } from "../../protocol/old-fields.ts";
import type { Stuck } from "../../protocol/outlook.ts";
import type { Peer, State } from "../../protocol/state.ts";
import { hasFinished, isAtLimit, PERSON } from "../../protocol/state.ts";
import { folded } from "../../util/folded.ts";
import type { LiveMail, Member } from "../sessions/members.ts";
import { isModel, isReachable } from "../sessions/members.ts";

/** Word from another machine trails, and the states of its sessions need not come together. */
const FAR_LAG_MS = 1000;
/** A worker whose helper has just finished may be about to end its own task. */
const REACTION_MS = 1000;
/** A release before 1.2 looks idle between a run and its retry, or its reminder. */
const UNSURE_IDLE_MS = 10_000;
const LONGEST_PATH = 5;

/** What is waited for: a session's answer to an ask or its end of a task, or without `mail`, the end of all its work. */
export interface Target {
  member: Member;
  mail?: LiveMail | undefined;
  /** It has an ask or a task that only another machine knows of. */
  hasFarMail?: boolean;
}

/** A session makes progress by itself `until` some time. After that it depends on those that it waits for, if on anyone. */
interface Progress {
  until: number;
  dependsOn?: Target[];
}

const CAN: Progress = { until: Number.POSITIVE_INFINITY };
const CANNOT: Progress = { until: Number.NEGATIVE_INFINITY };

/** What the rule goes by, of one session. */
export interface Sight {
  state: State | undefined;
  hasMailOnItsWay: boolean;
  /** The asks and tasks that it has given. */
  open: Target[];
}

/** Judges waits as things stand at one moment. */
export class Judgement {
  /** The next time at which an answer may change although nothing has happened. */
  validUntil = Number.POSITIVE_INFINITY;
  /** The sessions on which the answers depend. Each is looked at once, however many wait for it. */
  readonly sights = new Map<Member, Sight>();

  /** A wait goes on through a usage limit, which passes by itself. To the person, work that waits for one is paused. */
  constructor(
    readonly now: number,
    private readonly limits: "pass" | "pause" = "pass",
  ) {}

  /** Undefined if `awaited` can make progress without `waiter`, or if something that it waits for in turn can. */
  whyStuck(awaited: Target, waiter: Member | undefined): Stuck | undefined {
    const { member: first, mail } = awaited;
    if (mail?.excuse !== undefined) return { excuse: mail.excuse };
    const toVisit = [{ awaited, path: [first] }];
    const seen = new Set<Member | LiveMail>([mail ?? first]);
    const causes: { path: Member[]; state: State }[] = [];

    for (const { awaited: next, path } of toVisit) {
      const sight = this.sightOf(next.member);
      const { state } = sight;
      // A script does not say what it is doing, and what is not known is no reason to give up.
      if (!state) return undefined;
      const isPaused = this.limits === "pause" && isAtLimit(state);
      const { until: ownUntil, dependsOn = [] } = isPaused ? CANNOT : progressOf(next, { ...sight, state });
      // A lead on another machine hears of a pause from its own broker, and must have time to be woken by that.
      const isFarLeads = next.mail?.isOpenTask && next.mail.lead.machine;
      const until = isFarLeads ? Math.max(ownUntil, state.since) + 2 * FAR_LAG_MS : ownUntil;
      if (!this.hasCome(until)) return undefined;
      const further = dependsOn.filter((each) => each.member !== waiter && !seen.has(each.mail ?? each.member));
      for (const each of further) {
        seen.add(each.mail ?? each.member);
        toVisit.push({ awaited: each, path: [...before(each.member, path), each.member] });
      }
      if (further.every((each) => path.includes(each.member)))
        causes.push({ path, state: asWaiting(state, dependsOn) });
    }
    // A session that waits is seldom the one to see to.
    const cause = causes.find(({ state }) => state.kind !== "waiting") ?? causes[0];
    return cause && { path: shortened(cause.path).map(({ session }) => peerOf(session)), state: cause.state };
  }

  /** Whether this time has come. If not, the judgement holds only until then. */
  hasCome(time: number): boolean {
    if (time > this.now) this.validUntil = Math.min(this.validUntil, time);
    return time <= this.now;
  }

  sightOf(member: Member): Sight {
    const sight = this.sights.get(member) ?? {
      state: member.state,
      hasMailOnItsWay: member.hasMailOnItsWay,
      open: openItemsOf(member),
    };
    this.sights.set(member, sight);
    return sight;
  }
}

function progressOf(awaited: Target, { state, hasMailOnItsWay, open }: Sight & { state: State }): Progress {
  const { member, mail } = awaited;
  if (state.kind === "away") return progressWhileAway(awaited);
  if (mail?.excuse !== undefined) return CANNOT;
  if (state.kind !== "suspended" && hasMailOnItsWay) return CAN;
  // It has ended there, and word of that is on its way.
  if (mail?.isOpenTask && mail.isTakenUp && member.far?.holds?.has(mail.id) === false) return CAN;
  const progress = progressIn(state, awaited, open);
  return member.far ? { ...progress, until: Math.max(progress.until, member.far.toldAt + FAR_LAG_MS) } : progress;
}

function progressIn(state: Exclude<State, { kind: "away" }>, awaited: Target, open: Target[]): Progress {
  switch (state.kind) {
    case "working":
      return CAN;
    case "held-up":
      return state.by === "job" ? { ...progressAtRest(awaited, open), until: state.since + TIMING.jobMs } : CAN;
    case "needs-person":
      if (state.for === "ask") return progressAtRest(awaited, open);
      return {
        until: state.since + TIMING.dialogMs,
        dependsOn: state.for === "answer" ? helpersFor(awaited, open) : [],
      };
    case "waiting":
      return progressWhileWaiting(awaited.member, state.on, open);
    case "idle":
    case "stranded":
      return progressAtRest(awaited, open);
    case "unwakeable":
      // Without hooks it may well be at work. With nothing to read, it has finished.
      if (state.cause === "no-hooks") return state.hasMail ? CANNOT : CAN;
      return hasFinished(state) && isForAllWork(awaited) ? CAN : CANNOT;
    case "stopped":
    case "failed":
    case "suspended":
      return CANNOT;
  }
}

/** It may be about to return. If it does not, the broker itself ends an ask. */
function progressWhileAway({ member, mail }: Target): Progress {
  if (isReachable(member) || member.grace || mail?.ask) return CAN;
  return { until: (member.leftAt ?? 0) + TIMING.graceMs };
}

function progressWhileWaiting(member: Member, on: Peer[], open: Target[]): Progress {
  const dependsOn: Target[] = [];
  for (const peer of on.filter(({ name }) => name !== PERSON)) {
    const other = findPeer(member, peer);
    if (!other) return CAN;
    const items = open.filter((each) => each.member === other);
    dependsOn.push(...(items.length > 0 ? items : [{ member: other }]));
  }
  return { ...CANNOT, dependsOn };
}

/** News of what it has passed on will wake it. */
function progressAtRest(awaited: Target, open: Target[]): Progress {
  const { member, mail } = awaited;
  const { session, far } = member;
  if (isForAllWork(awaited) || !isModel(session)) return CAN;
  if (!tellsOfRuns(session)) return { until: Math.max(session.lastActivity, mail?.at ?? 0) + UNSURE_IDLE_MS };
  // Its machine does not say whom it has passed the work on to.
  if (far?.isOlder) return CAN;
  return { until: member.releasedAt + REACTION_MS, dependsOn: helpersFor(awaited, open) };
}

/** Only what it sent after it was given `mail` can be for that. */
function helpersFor({ mail }: Target, open: Target[]): Target[] {
  return open.filter((item) => !mail || !item.mail || item.mail.position > mail.position);
}

function isForAllWork({ mail, hasFarMail }: Target): boolean {
  return !mail && !hasFarMail;
}

function openItemsOf(member: Member): Target[] {
  const here = member.awaitedMail.map((mail) => ({ member: mail.to, mail }));
  const there = (member.far?.awaits ?? [])
    .flatMap((peer) => findPeer(member, peer) ?? [])
    .filter((other) => other.machine);
  return [...here, ...there.map((other) => ({ member: other, hasFarMail: true }))];
}

/** An older session names a peer without its id. */
function findPeer({ scope }: Member, { id, name }: Peer): Member | undefined {
  if (id) return scope.byId(id);
  const [only, another] = [...scope.byName(folded(name))].filter(isReachable);
  return another ? undefined : only;
}

/** A session at rest that depends on others is, to whoever waits for it, waiting for them. */
function asWaiting(state: State, dependsOn: Target[]): State {
  if (dependsOn.length === 0 || state.kind === "held-up" || (state.kind === "needs-person" && state.for === "answer"))
    return state;
  const on = [...new Set(dependsOn.map(({ member }) => member))].map(({ session }) => peerOf(session));
  return { kind: "waiting", on, since: state.since };
}

/** Leaves out a detour that has come back to `member`. */
function before(member: Member, path: Member[]): Member[] {
  return path.includes(member) ? path.slice(0, path.indexOf(member)) : path;
}

function shortened(path: Member[]): Member[] {
  return path.length > LONGEST_PATH ? [...path.slice(0, LONGEST_PATH - 1), ...path.slice(-1)] : path;
}
