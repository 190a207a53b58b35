// The state that a session reports. The broker's `Member.state` adds what a session cannot see of itself, such as `away`.

import { isDeepStrictEqual } from "node:util";
import type { Client } from "../client/client.ts";
import { oldFieldsOf } from "../protocol/old-fields.ts";
import type { Activity, Peer, State } from "../protocol/state.ts";
import type { Facts } from "./harness.ts";
import type { Job } from "./jobs.ts";

/** What the conversation adds to its harness's facts. */
export interface OwnFacts {
  /** Whom the model is blocked on. Undefined unless it is in a wait. */
  blockedOn: Peer[] | undefined;
  isStopped: boolean;
  /** The lead that has stopped it, if no person has. */
  stoppedByLead: string | undefined;
  /** `inboundTrigger` lets all mail wake it. */
  wakesForAll: boolean;
  /** Unread mail is to start a run. */
  isWakeDue: boolean;
  /** Unread mail was meant to start one, and waits for the person. */
  hasHeldMail: boolean;
  /** It will try again after a usage limit. */
  resumption: { until: number | undefined } | undefined;
  /** The background job that began last. */
  job: Job | undefined;
  /** The start of an open ask for its person. */
  personAsk: string | undefined;
}

/** The first row that fits. */
function activityOf(facts: Facts & OwnFacts): Activity {
  const { run, tool, dialog, retry, failure, noWake, blockedOn, isWakeDue, hasHeldMail, job, personAsk } = facts;
  const hasMail = isWakeDue || hasHeldMail;
  if (dialog) return { kind: "needs-person", for: "dialog", title: dialog.title };
  if (blockedOn) return { kind: "waiting", on: blockedOn };
  if (retry) return { kind: "held-up", by: "retry", ...retry };
  if (run === "unseen") return { kind: "unwakeable", cause: "no-hooks", hasMail: hasMail && !facts.wasLatelySeen };
  if (run === "running") return { kind: "working", tool };
  if (run === "between" || (isWakeDue && !noWake)) return { kind: "working", isBetweenTurns: true };
  if (facts.isStopped && failure?.cause !== "no-model") return { kind: "stopped", leadId: facts.stoppedByLead };
  if (facts.resumption) return { kind: "held-up", by: "limit", until: facts.resumption.until, error: failure?.error };
  if (failure) return { kind: "failed", ...failure };
  if (job) return { kind: "held-up", by: "job", job: job.label };
  if (personAsk !== undefined && !hasMail) return { kind: "needs-person", for: "ask", title: personAsk };
  if (noWake) return { kind: "unwakeable", ...noWake, hasMail };
  return facts.wakesForAll ? { kind: "idle" } : { kind: "unwakeable", cause: "config", hasMail };
}

/** Publishes the session's state whenever it has changed. */
export class Presence {
  private activity: Activity | undefined;
  private state: State | undefined;

  constructor(private readonly client: Pick<Client, "update">) {}

  /** `note` is the user's own text for the status. */
  publish(facts: Facts & OwnFacts, note: string | undefined): void {
    const { run, tool, retry, noWake, job, blockedOn, isStopped, wakesForAll, isWakeDue, hasHeldMail } = facts;
    const activity = activityOf(facts);
    if (!this.state || !isDeepStrictEqual(activity, this.activity)) {
      const isForJob = job && activity.kind === "held-up" && activity.by === "job";
      this.state = { ...activity, since: isForJob ? job.since : Date.now() };
    }
    this.activity = activity;
    const isAsleep = run === "unseen" ? !blockedOn : run === "resting" && noWake !== undefined;
    const old = oldFieldsOf(this.state, {
      isInTurn: run === "unseen" ? undefined : run === "running" || retry !== undefined,
      tool,
      isResting: run === "resting" && !isWakeDue && !hasHeldMail && (!job || job.isOverdue),
      isPaused: isStopped || !wakesForAll || isAsleep,
      note,
    });
    this.client.update({ state: this.state, ...old });
  }
}
