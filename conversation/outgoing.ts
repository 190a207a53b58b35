import type { Client, Draft, Routing } from "../client/client.ts";
import type { ReplyTarget } from "../client/mail/replies.ts";
import { describeDelay } from "../client/peek.ts";
import { type Envelope, hasArrived, mailKey } from "../protocol/messages.ts";
import { describeMove, displayName, whereElse } from "../protocol/names.ts";
import { stateOf } from "../protocol/old-fields.ts";
import type { Confirmation } from "../protocol/requests.ts";
import { describeState } from "../protocol/state.ts";
import { startOf } from "../util/characters.ts";
import type { Harness } from "./harness.ts";

const LONGEST_NOTED_TEXT = 4096;

/** A message that the broker has stored. */
export type Sent = Pick<Confirmation, "id" | "recipient" | "resultOf">;

export interface Delivery extends Confirmation {
  /** It answers an ask whose sender is waiting, and so is taken at once, however busy that one looks. */
  isAwaited: boolean;
}

/** Everything that a session sends, for its model or its person, goes through here and is noted in its transcript. */
export class Outgoing {
  constructor(
    private readonly client: Client,
    private readonly harness: Pick<Harness, "ready" | "record">,
    /** Called in step with incoming mail, as soon as the broker has stored a message. */
    private readonly onStored: (sent: Sent, draft: Draft) => void,
  ) {}

  async send(address: Routing, draft: Draft): Promise<Delivery> {
    await this.harness.ready();
    const ask = this.client.openAsks.get(mailKey(address.to ?? "", draft.replyTo ?? ""));
    const confirmation = await this.client.send(address, draft, (sent) => this.noteSent(sent, draft));
    return { ...confirmation, isAwaited: ask?.state === "waiting" };
  }

  reply({ to, replyTo, question }: ReplyTarget, draft: Draft, worksFor?: string[]): Promise<Delivery> {
    return this.send({ to: to.id, worksFor }, { ...draft, replyTo, question });
  }

  noteSent(sent: Sent, draft: Draft): void {
    this.onStored(sent, draft);
    this.note("intercom_sent", { to: displayName(sent.recipient) }, sent.id, draft);
  }

  noteAnswer({ from, message }: Envelope): void {
    this.note("intercom_received", { from: displayName(from) }, message.id, message);
  }

  /** What became of a send, no rosier than it is. `what` and `whom` begin the sentence. */
  describe(delivery: Delivery, what: string, whom = displayName(delivery.recipient), kind?: Draft["kind"]): string {
    const { state, connected, recipient, movedTo, linkFault, isAwaited } = delivery;
    const place = whereElse(recipient, this.client.profile.cwd);
    const to = place.endsWith(` ${whom}`) ? whom : whom + place;
    if (state === "queued") {
      const absence = linkFault === undefined ? "it is not connected" : `the link is down (${linkFault})`;
      const silence =
        (recipient.state?.kind === "suspended" && describeDelay(recipient)) || "it has not confirmed within 2 s";
      const why = connected ? silence : absence;
      return `${what} queued for ${to}: ${why}. It is kept for ${delivery.resultOf ? "7 days" : "24 hours"}.${describeMove(movedTo)}`;
    }
    if (state === "expired" && recipient.machine) return `${what} to ${to} was refused there. A notice says why.`;
    if (!hasArrived(state)) return `${what} to ${to} was ${state} before it was read.`;
    const before = stateOf(recipient);
    // "It is waiting for you" would make a worker that has just given its result think that it owes more.
    const endsWait = isAwaited || (kind === "result" && before?.kind === "waiting");
    const delay = endsWait ? undefined : describeDelay(recipient, this.client.id);
    // Apart from the rest, where it could be read as a failure of the send.
    const caution =
      before?.kind === "failed" &&
      (before.cause === "no-model"
        ? ". It has no model, so it will not answer"
        : `. Its previous run had ${describeState(before)}`);
    return `${what} sent to ${to}${delay ? ` (${delay})` : ""}${caution || ""}`;
  }

  private note(type: string, peer: object, messageId: string, { content, replyTo, provenance }: Draft): void {
    const attachments = content.attachments?.map(({ type, name }) => ({ type, name }));
    const message = { text: startOf(content.text, LONGEST_NOTED_TEXT), attachments, replyTo };
    const { subagent } = this.client.profile;
    const run = subagent && { runId: subagent.runId, agent: subagent.agent, index: subagent.index };
    const extension = provenance && {
      id: provenance.extensionId,
      name: provenance.extensionName,
      requestId: provenance.requestId,
    };
    this.harness.record(type, { ...peer, messageId, message, subagent: run, extension });
  }
}
