import { sameDirectory, sameSeat } from "../../protocol/addresses.ts";
import type { Launch, StartPlan } from "../../protocol/launch.ts";
import { TIMING } from "../../protocol/limits.ts";
import { explicitName } from "../../protocol/names.ts";
import type { Params } from "../../protocol/requests.ts";
import type { Session } from "../../protocol/schemas/session.ts";
import { mayStillRun } from "../../system/processes.ts";
import type { AddOn, Hub } from "../hub.ts";
import { abandonAsks } from "../mail/asks.ts";
import { spellingOf } from "../sessions/address-book.ts";
import { cancelGrace } from "../sessions/departure.ts";
import type { Member, Scope } from "../sessions/members.ts";
import { close, startersOf } from "./closing.ts";
import { lastTeamOf, resumableOf } from "./last-team.ts";
import { checkRoom, homeOf, planFor } from "./plans.ts";

/** How long a session is awaited if no process is known whose end would show that it will not come. */
const UNWATCHED_MS = { opening: 60_000, atDialog: 3_600_000 };

/** Knows which sessions are being started, and who has started those that run. */
export class Starts implements AddOn {
  readonly requests: AddOn["requests"] = {
    start: (params, { joined }) => this.begin(joined, params),
    starting: (params, { scope }) => this.update(scope, params),
    close: (params, caller) => {
      const closed = close(this.hub, caller, params);
      for (const member of this.awaited)
        if (closed.some(({ session }) => session === member.session)) this.giveUp(member);
      return closed;
    },
    resumable: ({ to, project }, caller) =>
      (to === undefined ? lastTeamOf(this.hub.ledger, caller.scope, project) : [caller.find({ to })]).map(resumableOf),
  };
  private readonly awaited = new Set<Member>();
  private cancelCheck: (() => void) | undefined;

  constructor(private readonly hub: Hub) {
    hub.events.on("joined", (member) => this.joined(member));
  }

  start(): void {
    for (const member of [...this.hub.ledger.members()]) {
      if (member.isStarting) this.awaited.add(member);
      else if (isEmptyStandIn(member)) this.hub.ledger.forget(member);
    }
    this.check();
  }

  stop(): void {
    this.cancelCheck?.();
  }

  private begin(starter: Member, { token, asLead, most, ...address }: Params<"start">): StartPlan {
    const { ledger, clock } = this.hub;
    const repeated = [...this.awaited].find(({ launch }) => launch?.token === token);
    if (repeated) return { step: repeated.session.pid === 0 ? "new" : "resume", session: repeated.session };
    const plan = planFor(starter, address, clock.now());
    if (plan.step === "none") return plan;
    if (asLead) checkRoom(starter, plan.session, most);
    if (token === undefined) return plan;

    const member = starter.scope.byId(plan.session.id) ?? ledger.put(starter.scope, plan.session);
    member.leftAt ??= clock.now();
    cancelGrace(member);
    // A team that the person opens again is still its lead's to close, and a worker that resumes its own lead does not own that.
    const isOwner = asLead && !startersOf(starter).includes(member);
    const { by, project } = isOwner
      ? { by: starter.session.id, project: homeOf(starter) }
      : (member.launch ?? { project: homeOf(member) });
    this.setLaunch(member, { token, by, project, pending: { since: clock.now() } });
    this.check();
    return plan;
  }

  private update(scope: Scope, { token, pane, dialog, hasFailed }: Params<"starting">): Session | null {
    const member = [...scope.all()].find(({ launch }) => launch?.token === token);
    const launch = member?.launch;
    if (!member || !launch) return null;
    const { pending } = launch;
    if (pending && hasFailed) this.giveUp(member);
    else if (pane || dialog)
      this.setLaunch(member, { ...launch, pane: pane ?? launch.pane, pending: pending && { ...pending, dialog } });
    return member.outlet ? member.shown : null;
  }

  /** The first row that fits says whose launch this is. */
  private joined(member: Member): void {
    const { launch, scope, session } = member;
    const { pid, terminal, name } = session;
    const standIn = member.isStarting
      ? member
      : [...this.awaited].find((other) => other.scope === scope && isAwaitedAs(other, session));
    if (standIn?.launch) {
      const starter = scope.byId(standIn.launch.by ?? "");
      if (name) starter?.book.noteReached(spellingOf({ to: name }), starter.session.cwd, session.id);
      this.handOver(standIn, member);
    } else if (launch) {
      // The person has resumed it by hand.
      if (launch.pid !== pid) this.setLaunch(member, undefined);
    } else if (terminal !== undefined) {
      const earlier = [...scope.all()].find(
        (other) => other.launch?.pid === pid && other.session.terminal === terminal,
      );
      if (earlier) this.handOver(earlier, member);
    }
  }

  private handOver(from: Member, to: Member): void {
    const { launch } = from;
    if (from !== to) this.release(from);
    this.setLaunch(to, launch && { ...launch, pid: to.session.pid, pending: undefined });
  }

  private giveUp(member: Member): void {
    member.leftAt = this.hub.clock.now();
    this.release(member);
    abandonAsks(this.hub, member);
  }

  /** A stand-in that holds no mail is forgotten. Its last record has no name, so that no broker takes it for a session. */
  private release(member: Member): void {
    const isUnused = isEmptyStandIn(member);
    if (isUnused) member.scope.put({ ...member.session, name: undefined });
    this.setLaunch(member, undefined);
    if (isUnused) this.hub.ledger.forget(member);
  }

  private setLaunch(member: Member, launch: Launch | undefined): void {
    member.launch = launch;
    if (launch?.pending) this.awaited.add(member);
    else this.awaited.delete(member);
    this.hub.ledger.saveSession(member);
    this.hub.events.emit("sessionChanged", member, true);
  }

  /** A pane says nothing when it is closed. */
  private check(): void {
    const { clock } = this.hub;
    for (const member of this.awaited) if (!mayYetJoin(member, clock.now())) this.giveUp(member);
    this.cancelCheck?.();
    this.cancelCheck = this.awaited.size > 0 ? clock.after(TIMING.checkMs, () => this.check()) : undefined;
  }
}

function isEmptyStandIn({ session, machine, incoming, outgoing, tasks }: Member): boolean {
  return !machine && session.pid === 0 && session.isAgent === true && incoming.size + outgoing.size + tasks.size === 0;
}

/** On Windows, Herdr gives a new pi no name. */
function isAwaitedAs({ session, launch }: Member, newcomer: Session): boolean {
  if (sameSeat(session, newcomer)) return true;
  return launch?.pane?.program !== "tmux" && !explicitName(newcomer) && sameDirectory(session.cwd, newcomer.cwd);
}

function mayYetJoin({ launch }: Member, now: number): boolean {
  const { since = 0, dialog } = launch?.pending ?? {};
  const pid = launch?.pane?.pid;
  if (pid !== undefined) return mayStillRun({ pid, since });
  return now - since < (dialog === undefined ? UNWATCHED_MS.opening : UNWATCHED_MS.atDialog);
}
