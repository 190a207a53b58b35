// What is checked before a message is accepted for another machine.
import { IntercomError } from "../../protocol/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { tooLarge } from "../../protocol/messages.ts";
import { displayName, machineSuffixOf } from "../../protocol/names.ts";
import type { Message } from "../../protocol/schemas/message.ts";
import type { Session } from "../../protocol/schemas/session.ts";
import { checkShape } from "../../protocol/shape.ts";
import { preview } from "../../util/text.ts";
import type { Machine } from "./machine.ts";
import type { Machines } from "./machines.ts";

/** A frame that the other broker could not take would be sent for ever. These leave room for all but the message. */
const ENVELOPE = { bytes: 64 * 1024, json: `[${"0,".repeat(100)}` };

export function checkCrossing(machine: Machine, session: Session, message: Message): void {
  const { name, isRemoved, isLost, fault, outgoing } = machine;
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
  const json = JSON.stringify(message);
  const [size, most] = [Buffer.byteLength(json), LIMITS.frameBytes - ENVELOPE.bytes];
  if (size > most) throw tooLarge(size, most);
  checkShape(ENVELOPE.json + json, "E_INVALID_MESSAGE");
}

/** What is known of the machine in an address such as `worker@dev`, if that explains why nobody has the address. */
export function explainNotFound(machines: Machines, to: string): string[] {
  const name = machineSuffixOf(to.trim()).slice(1).toLowerCase();
  const machine = machines.find(name);
  if (!name) return [];
  if (!machine || machine.isRemoved)
    return [`No machine "${preview(name)}" is linked. Only the user can add one, with "pi-intercom link add".`];
  if (machine.fault === undefined) return [];
  return [
    `The link to ${name} is down, so only the sessions that were there before can be written to: ${machine.fault}.`,
  ];
}
