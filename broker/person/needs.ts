// Finds what waits for the person. It follows from the mail and the states, so none of it is stored.

import { LIMITS, TIMING } from "../../protocol/limits.ts";
import { gistOf } from "../../protocol/messages.ts";
import type { Need } from "../../protocol/person.ts";
import { hasFinished } from "../../protocol/state.ts";
import { projectOf } from "../../system/project.ts";
import { fingerprint } from "../../util/fingerprint.ts";
import { clip } from "../../util/text.ts";
import type { Store } from "../journal/store.ts";
import type { LiveMail, Member, Scope } from "../sessions/members.ts";
import { isModel } from "../sessions/members.ts";
import type { Judgement } from "../waits/rule.ts";

/** A need, and the session of this machine at which it waits. */
export interface Found {
  at: Member;
  need: Need;
  /** Its sender has said that it is to wake nobody. */
  isQuiet: boolean;
}

interface Body {
  text: string;
  isQuiet: boolean;
  isByHand: boolean;
  /** Its sender's project at the time. The command has one id, wherever it is run. */
  sentIn: string | undefined;
}

export class NeedFinder {
  private readonly bodies = new WeakMap<LiveMail, Body>();

  constructor(private readonly store: Pick<Store, "read">) {}

  *findIn(scope: Scope, judgement: Judgement): Generator<Found> {
    for (const mail of scope.person.incoming.values()) yield this.found(mail.ask ? "question" : "note", mail);
    for (const member of scope.all()) {
      for (const ask of member.asks) {
        if (ask.to.isPerson || ask.to.machine) continue;
        if (ask.standing.human) yield this.found("question", ask);
        // A person who has asked by hand is there to see what comes of it.
        else if (isLeftToPerson(ask, judgement) && !this.bodyOf(ask).isByHand) yield this.found("unanswered", ask);
      }
      const need = (member.isStarting || (member.tasks.size > 0 && member.outlet)) && dialogOf(member, judgement);
      if (need) yield { at: member, need, isQuiet: false };
    }
  }

  private found(kind: Need["kind"], mail: LiveMail): Found {
    const { id, from, to, ask } = mail;
    const { text, isQuiet, sentIn } = this.bodyOf(mail);
    const at = to.isPerson ? from : to;
    const isAwaited = to.isPerson ? ask !== undefined : ask === "waiting";
    const project = (to.isPerson && sentIn) || projectOf(at.session);
    const need = {
      kind,
      id,
      at: mail.at,
      from: from.ref,
      to: to.isPerson ? undefined : to.ref,
      project,
      text,
      isAwaited,
    };
    return { at, need, isQuiet: isQuiet && kind === "note" };
  }

  private bodyOf(mail: LiveMail): Body {
    const known = this.bodies.get(mail);
    if (known) return known;
    const record = this.store.read(mail.place);
    if (record) mail.gist ??= gistOf(record);
    const { content, noWake = false, byHand = false } = record?.message ?? {};
    const attached = (content?.attachments ?? []).slice(0, LIMITS.needs).map(({ name }) => `\n[attached: ${name}]`);
    // A part of a long string would keep all of it in memory.
    const text = Buffer.from(clip((content?.text ?? "") + attached.join(""), LIMITS.needChars)).toString();
    const body = { text, isQuiet: noWake, isByHand: byHand, sentIn: record && projectOf(record.from) };
    this.bodies.set(mail, body);
    return body;
  }
}

/** The model has read the ask and come to rest, and waits for nothing that could bring it an answer. */
function isLeftToPerson(ask: LiveMail, judgement: Judgement): boolean {
  const { from, to, isTakenUp } = ask;
  if (!isTakenUp || !to.outlet || !isModel(to.session)) return false;
  const { state } = judgement.sightOf(to);
  const stuck = state && hasFinished(state) && judgement.whyStuck({ member: to, mail: ask }, from);
  return !!stuck && ("excuse" in stuck || stuck.path.length === 1);
}

function dialogOf(member: Member, judgement: Judgement): Need | undefined {
  const { state, session, ref } = member;
  if (state?.kind !== "needs-person" || state.for !== "dialog") return undefined;
  const { since, title = "" } = state;
  if (!judgement.hasCome(since + TIMING.dialogMs)) return undefined;
  const id = `dialog-${fingerprint(`${session.id} ${since}`).toString(36)}`;
  return { kind: "dialog", id, at: since, from: ref, project: projectOf(session), text: title, isAwaited: true };
}
