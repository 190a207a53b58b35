// A message and its sender are written to the journal and then to the recipient. Encoding each only once is worth a
// quarter of the broker's rate. Neither is ever changed in place once the message has been stored.
import type { Message } from "../protocol/schemas/message.ts";
import type { Session } from "../protocol/schemas/session.ts";

const sessions = new WeakMap<Session, string>();
let latest: { message: Message; json: string } | undefined;

/** As `JSON.stringify`, for a record or a frame that holds a message. `more` adds fields to that message. */
export function stringifyMail(mail: { type: string; from: Session; message: Message }, more?: object): string {
  const { from, message } = mail;
  if (!sessions.has(from)) sessions.set(from, JSON.stringify(from));
  if (latest?.message !== message) latest = { message, json: JSON.stringify(message) };
  const messageJson = more ? `${JSON.stringify(more).slice(0, -1)},${latest.json.slice(1)}` : latest.json;
  const rest = JSON.stringify({ ...mail, from: undefined, message: undefined });
  return `${rest.slice(0, -1)},"from":${sessions.get(from)},"message":${messageJson}}`;
}
