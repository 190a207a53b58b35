import { errnoOf } from "../../protocol/errors.ts";
import { TIMING } from "../../protocol/limits.ts";
import type { Outlook } from "../../protocol/outlook.ts";
import { describeUnanswered } from "../../protocol/outlook.ts";
import { hasFinished } from "../../protocol/state.ts";
import type { Hub } from "../hub.ts";
import type { Outlet } from "../outlet.ts";
import type { LiveMail, Member, Scope } from "../sessions/members.ts";
import { isAwaited } from "../sessions/members.ts";
import { tellOfPauses } from "../tasks/pauses.ts";
import { Judgement } from "./rule.ts";

/** Keeps each client told whether the things that it waits for can make progress, and each lead of its paused tasks. It says only what has changed. */
export class Outlooks {
  /** The sessions on which some wait depends. */
  involved: Member[] = [];
  /** What each connection was last told, as JSON. */
  private readonly told = new WeakMap<Outlet, Map<string, string>>();
  private isStale = true;
  private cancelTimer: (() => void) | undefined;

  /** `reviewSoon` is to have `review` called before the turn's frames are written. */
  constructor(
    private readonly hub: Hub,
    private readonly reviewSoon: () => void,
  ) {
    // Mail for a script changes no outlook, and there can be a great deal of it.
    const onMail = ({ to, standing }: LiveMail): void =>
      void ((to.state || to.isPerson || standing.human) && this.changed());
    hub.events
      .on("sessionChanged", () => this.changed())
      .on("waitsAffected", () => this.changed())
      .on("mailPosted", onMail)
      .on("mailChanged", onMail);
    reviewSoon();
  }

  review(): void {
    if (!this.isStale) return;
    const { ledger, clock } = this.hub;
    const judgement = this.judgeAfterPauses();
    this.hub.events.emit("judged", judgement);
    for (const scope of ledger.scopes.values()) {
      for (const outlet of scope.audience.outlets) this.tell(outlet, outlooksFor(outlet, scope, judgement));
      for (const member of scope.all()) if (member.machine) this.tellFarAsker(member, judgement);
    }
    this.stop();
    const { validUntil, sights } = judgement;
    this.involved = [...sights.keys()];
    this.isStale = false;
    if (Number.isFinite(validUntil))
      this.cancelTimer = clock.after(Math.min(validUntil - clock.now(), TIMING.jobMs), () => this.changed());
  }

  stop(): void {
    this.cancelTimer?.();
  }

  /** A notice is mail on its way, so each changes what can make progress. */
  private judgeAfterPauses(): Judgement {
    for (;;) {
      const judgement = new Judgement(this.hub.clock.now());
      try {
        if (!tellOfPauses(this.hub, judgement)) return judgement;
      } catch (error) {
        if (errnoOf(error) !== "E_STORAGE") throw error;
        // The disk is full, so it is tried again in a while.
        judgement.validUntil = Math.min(judgement.validUntil, this.hub.clock.now() + TIMING.graceMs);
        return judgement;
      }
    }
  }

  private changed(): void {
    this.isStale = true;
    this.reviewSoon();
  }

  private tell(outlet: Outlet, outlooks: Map<string, Outlook>): void {
    const before = this.told.get(outlet);
    if (outlooks.size === 0 && !before?.size) return;
    const now = new Map([...outlooks].map(([id, outlook]) => [id, JSON.stringify(outlook)]));
    this.told.set(outlet, now);
    const ids = [...new Set([...now.keys(), ...(before?.keys() ?? [])])];
    const changes = ids
      .filter((id) => now.get(id) !== before?.get(id))
      .map((id): [string, Outlook] => [id, outlooks.get(id) ?? {}]);
    if (changes.length > 0) outlet.tellOutlooks(changes);
  }

  /** An ask is judged on its recipient's machine, which knows that one best. Its link passes the words on. */
  private tellFarAsker(asker: Member, judgement: Judgement): void {
    for (const mail of asker.asks) {
      const stuck = isAwaited(mail) ? judgement.whyStuck({ member: mail.to, mail }, asker) : undefined;
      const words = stuck && describeUnanswered(stuck, asker.session.id);
      if (words === mail.whyUnanswered) continue;
      mail.setWhyUnanswered(words);
      this.hub.events.emit("mailChanged", mail, "recipient");
    }
  }
}

/** An ask or a task that can make progress is left out. */
function outlooksFor(outlet: Outlet, scope: Scope, judgement: Judgement): Map<string, Outlook> {
  const outlooks = new Map<string, Outlook>();
  const waiter = outlet.sessionId === undefined ? undefined : scope.byId(outlet.sessionId);
  // Mail that is still to be written to it may say more.
  if (waiter && waiter.backlog.size > 0) return outlooks;

  for (const mail of waiter?.awaitedMail ?? []) {
    const isJudgedThere = mail.ask && mail.to.machine && mail.excuse === undefined;
    if (isJudgedThere || (!mail.ask && !outlet.followsStates)) continue;
    const stuck = judgement.whyStuck({ member: mail.to, mail }, waiter);
    if (stuck) outlooks.set(mail.id, { stuck });
  }
  for (const { id, sessionId } of outlet.followed) {
    const member = scope.byId(sessionId);
    if (!member) continue;
    const { state } = member;
    const isFinished = state && hasFinished(state) && !member.hasMailOnItsWay && !member.isUnsureOfMail;
    outlooks.set(id, { state, hasFinished: isFinished, stuck: judgement.whyStuck({ member }, waiter) });
  }
  return outlooks;
}
