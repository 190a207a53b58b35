// What is checked before a message is accepted for another machine.
import { errnoOf, IntercomError, messageOf } from "../../protocol/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { tooLarge } from "../../protocol/messages.ts";
import { displayName, machineSuffixOf } from "../../protocol/names.ts";
import type { Message } from "../../protocol/schemas.ts";
import { checkShape } from "../../protocol/shape.ts";
import { preview } from "../../protocol/text.ts";
import type { Hub } from "../hub.ts";
import type { Member } from "../sessions/members.ts";

/** A frame that the other broker could not take would be sent for ever. These leave room for all but the message. */
const ENVELOPE = { bytes: 64 * 1024, json: `[${"0,".repeat(100)}` };
/** No smaller message can come near a frame's limits. */
const SURELY_FITS_BYTES = 512 * 1024;

export function checkCrossing(
  { ledger }: Hub,
  { session, machine: where }: Member,
  message: Message,
  bytes: number,
): void {
  const { name, isRemoved, isLost, fault, outgoing } = ledger.machines.named(where?.name ?? "");
  if (isRemoved) throw new IntercomError("E_TARGET_NOT_FOUND", `The link to ${name} has been removed.`);
  if (message.human && !session.hasPerson) {
    const text = `Nobody can answer by hand at ${displayName(session)} from here. It must be a pi session in a terminal, with a current pi-intercom, and a NATS link needs --by-hand on both machines.`;
    throw new IntercomError("E_TARGET_UNABLE", text);
  }
  if (message.expectsReply && isLost) {
    const text = `${displayName(session)} is out of reach: ${fault}. Use send to leave it a message.`;
    throw new IntercomError("E_LINK_DOWN", text);
  }
  if (outgoing.size >= LIMITS.mailPerMachine) {
    const text = `${outgoing.size} messages for ${name} are unread. Wait until some have been read, or cancel earlier ones.`;
    throw new IntercomError("E_MAILBOX_FULL", text);
  }
  if (bytes <= SURELY_FITS_BYTES) return;
  const json = JSON.stringify(message);
  const [size, most] = [Buffer.byteLength(json), LIMITS.frameBytes - ENVELOPE.bytes];
  if (size > most) throw tooLarge(size, most);
  checkShape(ENVELOPE.json + json, "E_INVALID_MESSAGE");
}

/** Adds what is known of the machine to an error about an address such as `worker@dev`. */
export function explainNotFound({ ledger }: Hub, to: string | undefined, error: unknown): unknown {
  const name = machineSuffixOf(to?.trim() ?? "")
    .slice(1)
    .toLowerCase();
  if (!name || errnoOf(error) !== "E_TARGET_NOT_FOUND") return error;
  const machine = ledger.machines.find(name);
  if (machine && !machine.isRemoved && machine.fault === undefined) return error;
  const why =
    machine && !machine.isRemoved
      ? `The link to ${name} is down, so only the sessions that were there before can be written to: ${machine.fault}.`
      : `No machine "${preview(name)}" is linked. Only the user can add one, with "pi-intercom link add".`;
  return new IntercomError("E_TARGET_NOT_FOUND", `${messageOf(error)} ${why}`);
}
