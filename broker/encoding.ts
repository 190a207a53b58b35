// A message and its sender are written to the journal and then to the recipient. Encoding each only once is worth a
// quarter of the broker's rate. Neither is ever changed in place once the message has been stored.
import type { Message, Session } from "../protocol/schemas.ts";

const sessions = new WeakMap<Session, string>();
let latest: { message: Message; json: string } | undefined;

/** As `JSON.stringify`, for a record or a frame that holds a message. `more` adds fields to that message. */
export function stringifyMail(mail: { from: Session; message: Message }, more?: object): string {
  let json = "";
  for (const key in mail) {
    const value: unknown = Reflect.get(mail, key);
    if (value === undefined) continue;
    json += `${json ? "," : "{"}"${key}":`;
    if (key === "from") json += sessionJson(mail.from);
    else json += key === "message" ? messageJson(mail.message, more) : JSON.stringify(value);
  }
  return `${json}}`;
}

function sessionJson(session: Session): string {
  if (!sessions.has(session)) sessions.set(session, JSON.stringify(session));
  return sessions.get(session) as string;
}

function messageJson(message: Message, more: object | undefined): string {
  if (latest?.message !== message) latest = { message, json: JSON.stringify(message) };
  return more ? `${JSON.stringify(more).slice(0, -1)},${latest.json.slice(1)}` : latest.json;
}
