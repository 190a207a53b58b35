import { LIMITS, TIMING } from "../../protocol/limits.ts";
import { mailKey } from "../../protocol/messages.ts";
import type { Call, Need } from "../../protocol/person.ts";
import { describeNeed, TRIAL_CALL, takesAnswer } from "../../protocol/person.ts";
import { projectOf } from "../../system/project.ts";
import { Latest } from "../../util/latest.ts";
import type { Caller } from "../caller.ts";
import type { AddOn, Hub } from "../hub.ts";
import type { CallRecord } from "../journal/records.ts";
import type { Outlet } from "../outlet.ts";
import type { Member, Scope } from "../sessions/members.ts";
import { noteUserAnswers } from "../tasks/user-answers.ts";
import type { Judgement } from "../waits/rule.ts";
import { answerNeed, cancelNamedTask } from "./answers.ts";
import type { Means } from "./calls.ts";
import { Calls } from "./calls.ts";
import { NeedFinder } from "./needs.ts";
import { Shifts } from "./shifts.ts";
import { Teams } from "./teams.ts";

/** Keeps track of what waits for the person, shows it to the agents, and calls the person once for each cause. */
export class Person implements AddOn {
  readonly requests: AddOn["requests"] = {
    needs: (_, caller) => oldestFirst(this.membersFor(caller)),
    answer: (params, caller) => answerNeed(this.hub, this.membersFor(caller), params),
    cancel_task: ({ messageId }, caller) => cancelNamedTask(this.hub, this.scopesFor(caller), messageId),
    team: ({ project }, caller) => this.teams.report(this.scopesFor(caller), project),
    trial_call: ({ project }, { scope }) => this.calls.make({ ...TRIAL_CALL, project }, { scope }),
    rang: ({ callId, hasRung }) => {
      this.calls.rang(callId, hasRung);
      return null;
    },
  };
  private readonly finder: NeedFinder;
  private readonly calls: Calls;
  private readonly shifts: Shifts;
  private readonly teams: Teams;
  /** The needs that the person has been called for, by key. */
  private readonly called = new Latest<string, CallRecord>(LIMITS.unreadMessages * 2);
  /** What each agent was last shown. */
  private readonly shown = new WeakMap<Outlet, string>();

  constructor(
    private readonly hub: Hub,
    private readonly means: Means,
  ) {
    this.finder = new NeedFinder(hub.store);
    this.calls = new Calls(means, hub.clock);
    this.shifts = new Shifts(hub, (call, origin) => void this.calls.make(call, origin));
    this.teams = new Teams(hub);
    hub.events
      .on("judged", (judgement) => this.review(judgement))
      .on("otherRecord", (record) => record.type === "call" && this.called.set(record.key, record))
      .on("compacting", (records) => {
        for (const record of this.called.values())
          if (hub.clock.now() - record.at <= TIMING.personMs) records.push(record);
      })
      // A helper's result is part of the result of the task that it helps with.
      .on("mailPosted", ({ to }, { userAnswers, resultOf, ending }) => {
        if (userAnswers && (resultOf || ending) && !to.machine) noteUserAnswers(hub.ledger, to.heldTasks, userAnswers);
      });
  }

  get isBusy(): boolean {
    return this.shifts.isBusy || this.means.command.isBusy;
  }

  /** There is one person, however many scopes there are. */
  private scopesFor({ member, scope }: Caller): Scope[] {
    return member ? [scope] : [...this.hub.ledger.scopes.values()];
  }

  private membersFor(caller: Caller): Member[] {
    return this.scopesFor(caller).flatMap((scope) => [...scope.all()]);
  }

  private review(judgement: Judgement): void {
    for (const scope of this.hub.ledger.scopes.values()) {
      const found = new Map<Member, Need[]>();
      for (const { at, need, isQuiet } of this.finder.findIn(scope, judgement)) {
        found.get(at)?.push(need) ?? found.set(at, [need]);
        if (!isQuiet) this.callOnce(at, need);
      }
      const needy: Member[] = [];
      for (const member of scope.all()) {
        if (member.machine) for (const need of member.needs?.open ?? []) this.callOnce(member, need);
        else if (member.needs || found.has(member)) this.setNeeds(member, found.get(member) ?? []);
        if (member.needs) needy.push(member);
      }
      const all = oldestFirst(needy);
      for (const member of scope.connected) this.show(member, all);
    }
    this.shifts.review(judgement);
  }

  private setNeeds(member: Member, open: Need[]): void {
    if (signatureOf(open) === signatureOf(member.needs?.open ?? [])) return;
    member.needs = open.length > 0 ? { open, hasCommand: this.means.config().notifyCommand !== undefined } : undefined;
    this.hub.events.emit("sessionChanged", member, true);
  }

  private callOnce(at: Member, need: Need): void {
    const { scope, machine, needs } = at;
    const { kind, id, from, project, text } = need;
    const key = mailKey(from.id, id);
    if (this.called.has(key)) return;
    const record: CallRecord = { type: "call", key, at: this.hub.clock.now() };
    this.hub.store.defer(record);
    this.called.set(key, record);
    if (kind === "note") this.shifts.noteSent(scope, project);
    const call: Call = { event: "needs-you", title: describeNeed(need), text, project, kind };
    const origin = { scope, nearest: at, wasPushed: machine && needs?.hasCommand };
    void this.calls.make({ ...call, id: takesAnswer(need) ? id : undefined }, origin);
  }

  /** It waits behind all mail, so an asker has its answer before it sees its question gone. */
  private show(member: Member, all: Need[]): void {
    const { outlet, session, backlog } = member;
    if (!outlet?.knowsPerson || !session.isAgent || backlog.size > 0) return;
    const isNear = ({ from, project }: Need): boolean =>
      !!from.machine || from.id === session.id || project === projectOf(session);
    const needs = all
      .filter(isNear)
      .filter(({ from }, index, near) => from.id === session.id || index >= near.length - LIMITS.needs);
    const signature = signatureOf(needs);
    if (this.shown.get(outlet) === signature) return;
    this.shown.set(outlet, signature);
    outlet.announce(this, { type: "needs", needs });
  }
}

function oldestFirst(members: Member[]): Need[] {
  return members.flatMap(({ needs }) => needs?.open.slice(-LIMITS.needs) ?? []).sort((a, b) => a.at - b.at);
}

function signatureOf(needs: Need[]): string {
  return needs.map(({ id, from, isAwaited }) => `${id} ${from.name} ${isAwaited}`).join("\n");
}
