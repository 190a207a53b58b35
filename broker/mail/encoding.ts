// Encoding is the largest part of a message's cost, so what its record and its frame share is encoded once.
import type { BrokerFrames } from "../../protocol/frames.ts";
import type { Message, Session, SessionRef } from "../../protocol/schemas.ts";
import type { JournalRecord, UpdateRecord } from "../journal/records.ts";

const NEEDS_NO_ESCAPE = /^[\w.-]*$/;
/** A session is never changed in place: new presence makes a new object. */
const sessions = new WeakMap<SessionRef, string>();
let latest: { message: Message; json: string } | undefined;

function sessionJson(session: SessionRef): string {
  let json = sessions.get(session);
  if (json === undefined) {
    json = JSON.stringify(session);
    sessions.set(session, json);
  }
  return json;
}

/** A message is not changed once it has been stored, and its frame follows its record at once or not at all. */
function messageJson(message: Message): string {
  return latest?.message === message ? latest.json : JSON.stringify(message);
}

function field(name: string, value: unknown): string {
  if (value === undefined) return "";
  return `,"${name}":${typeof value === "string" && NEEDS_NO_ESCAPE.test(value) ? `"${value}"` : JSON.stringify(value)}`;
}

function encodeUpdate({ scope, at, from, id, state, ask, task, to, begun }: UpdateRecord): string {
  const change =
    field("state", state) + field("ask", ask) + field("task", task) + field("to", to) + field("begun", begun);
  return `{"type":"update"${field("scope", scope)},"at":${at}${field("from", from)}${field("id", id)}${change}}`;
}

/** For a record that is being written for the first time. */
export function encodeRecord(record: JournalRecord): string {
  if (record.type === "update") return encodeUpdate(record);
  if (record.type !== "mail") return JSON.stringify(record);
  const { scope, at, from, to, message, address, ask, blocking, far, task } = record;
  latest = { message, json: JSON.stringify(message) };
  const rest =
    field("address", address) +
    field("ask", ask) +
    field("blocking", blocking) +
    field("far", far) +
    field("task", task);
  return `{"type":"mail"${field("scope", scope)},"at":${at},"from":${sessionJson(from)},"to":${sessionJson(to)},"message":${latest.json}${rest}}`;
}

/** Version 1 clients are also told when the broker took the message, and when it passed it on. */
export function encodeV1MessageFrame(from: Session, message: Message, receivedAt: number, now: number): string {
  const times = `"brokerReceivedAt":${receivedAt},"brokerDeliveredAt":${now}`;
  return `{"type":"message","from":${sessionJson(from)},"message":{${times},${messageJson(message).slice(1)}}`;
}

/** `fields` is the rest of the frame. */
export function encodeWithMessage(fields: object, message: Message): string {
  return `${JSON.stringify(fields).slice(0, -1)},"message":${messageJson(message)}}`;
}

export function encodeMessageFrame({
  from,
  message,
  ask,
  read,
  senderLeft,
}: Omit<BrokerFrames["message"], "type">): string {
  const rest = field("ask", ask) + field("read", read) + field("senderLeft", senderLeft);
  return `{"type":"message","from":${sessionJson(from)},"message":${messageJson(message)}${rest}}`;
}
