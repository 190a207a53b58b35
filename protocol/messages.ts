import { folded } from "../util/folded.ts";
import { orUndefined } from "../util/or-undefined.ts";
import { formatBytes, oneLine, preview } from "../util/text.ts";
import { IntercomError } from "./errors.ts";
import { LIMITS } from "./limits.ts";
import type { AskState, Message, MessageState, TaskEnding } from "./schemas/message.ts";
import type { Session } from "./schemas/session.ts";

const EMPTY_ATTACHMENT_BYTES = 48;

/** The sender of the broker's own notices. No session can take this id. */
export const BROKER: Session = {
  id: "pi-intercom",
  name: "pi-intercom",
  cwd: "",
  model: "broker",
  pid: 0,
  startedAt: 0,
  lastActivity: 0,
};

/** A message as its recipient has it. */
export interface Envelope {
  key: string;
  from: Session;
  message: Message;
}

export interface OpenAsk extends Envelope {
  state: AskState;
}

const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;

/** The end of a random id. An id of any other form may be alike at its end, and is left whole. */
export function shortMessageId(id: string): string {
  return UUID.test(id) ? id.slice(-8) : oneLine(id);
}

export function couldBeShortId(given: string): boolean {
  return /^[0-9a-f]{8}$/.test(given);
}

/** Whether `given` is this message id, whole or short. */
export function isMessageId(id: string, given: string): boolean {
  return id === given || (id.endsWith(given) && shortMessageId(id) === given);
}

export function keyOf({ from, message }: { from: { id: string }; message: { id: string } }): string {
  return mailKey(from.id, message.id);
}

export function isUnread(state: MessageState): boolean {
  return state === "queued" || state === "received";
}

export function hasArrived(state: MessageState): boolean {
  return state === "received" || state === "read";
}

/** Whether the tasks' sender is woken for this. Of the other endings it gets a quiet note, or nothing. */
export function isWaking({ outcome }: TaskEnding): boolean {
  return outcome === "failed" || outcome === "unreported";
}

/** For a cancel whose outcome only another machine can tell. Undefined for any other. */
export function describeUnsettled(state: MessageState, recipient: string): string | undefined {
  if (state === "unconfirmed") return `It is unconfirmed, so ${recipient} may have read it.`;
  if (state !== "queued" && state !== "received") return undefined;
  return `The withdrawal is on its way to ${recipient}, which will either not read the message or be told not to act on it.`;
}

/** Names a message among all others. Its id alone is only unique for its sender. */
export function mailKey(senderId: string, messageId: string): string {
  return `${encodeURIComponent(senderId)}/${messageId}`;
}

/** Undefined for a string that `mailKey` did not make. */
export function splitKey(key: string): { senderId: string; messageId: string } | undefined {
  const slash = key.indexOf("/");
  const senderId = orUndefined(() => decodeURIComponent(key.slice(0, slash)));
  return senderId === undefined ? undefined : { senderId, messageId: key.slice(slash + 1) };
}

/** The start of a message's text. A subagent's opens with lines about its run, which are passed over. */
export function gistOf({ from, message: { content } }: Pick<Envelope, "from" | "message">): string {
  const start = from.subagent && content.text.startsWith("Subagent ") ? content.text.indexOf("\n\n") + 1 : 0;
  return preview(content.text.slice(start));
}

/** A sentence for each part of a message whose encoding was guessed. Sender and recipient are both told. */
export function guessesIn({ guessedEncoding, attachments = [] }: Message["content"]): string[] {
  return [{ name: "The text", guessedEncoding }, ...attachments].flatMap(({ name, guessedEncoding: encoding }) =>
    encoding
      ? `${oneLine(name, 200)} was not valid UTF-8. It was read as ${oneLine(encoding, 40)}, which is a guess, and may be garbled.`
      : [],
  );
}

/** The size that limits count. Throws `E_MESSAGE_TOO_LARGE` above the limit for one message. */
export function checkedSize(message: Message): number {
  const bytes = sizeOf(message);
  if (bytes > LIMITS.messageBytes) throw tooLarge(bytes, LIMITS.messageBytes);
  return bytes;
}

export function sizeOf({ content, interview }: Message): number {
  let bytes = Buffer.byteLength(content.text);
  for (const { name, content: body, language = "" } of content.attachments ?? []) {
    bytes += Math.max(EMPTY_ATTACHMENT_BYTES, Buffer.byteLength(name + language) + Buffer.byteLength(body));
  }
  return interview === undefined ? bytes : bytes + Buffer.byteLength(JSON.stringify(interview));
}

export function tooLarge(bytes: number, limit: number): IntercomError {
  return new IntercomError(
    "E_MESSAGE_TOO_LARGE",
    `The message takes ${bytes} bytes and the limit here is ${formatBytes(limit)}. Send a file's path instead of its content.`,
  );
}

/** How the history is searched. */
export function mentions({ content: { text, attachments = [] } }: Message, query: string): boolean {
  return [text, ...attachments.map(({ name }) => name)].some((each) => folded(each).includes(folded(query)));
}

export function taskKeyOf({
  id,
  from,
  senderId = from.id,
}: {
  id: string;
  from: { id: string };
  senderId?: string | undefined;
}): string {
  return mailKey(senderId, id);
}

/** In the text of a notice about tasks, this ends its first line. */
export const LAST_WORDS_FOLLOW = " Its last words:\n\n";
