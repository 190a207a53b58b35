import * as v from "valibot";
import { withoutReplyForm } from "../protocol/interview.ts";
import { LIMITS } from "../protocol/limits.ts";
import { BROKER, type Envelope, guessesIn } from "../protocol/messages.ts";
import { labelOf } from "../protocol/names.ts";
import type { Message } from "../protocol/schemas/message.ts";
import type { Session } from "../protocol/schemas/session.ts";
import { startOf } from "../util/characters.ts";
import { abbreviateHome } from "../util/directories.ts";
import { clip } from "../util/text.ts";

const MOST_CARDS = 50;
const LONGEST_ATTACHMENT = 4096;

/** What a transcript keeps of a message in order to draw it. This is stored data: fields may be added, never changed. */
const Card = v.object({
  sender: v.string(),
  cwd: v.string(),
  kind: v.string(),
  text: v.string(),
  attachments: v.array(v.object({ name: v.string(), bytes: v.number(), head: v.string() })),
});
export type Card = v.InferOutput<typeof Card>;

const Details = v.object({ cards: v.array(Card), mailKeys: v.array(v.string()) });

/** As the npm package of the same name saved it. */
const SingleMessageDetails = v.object({
  from: v.object({ id: v.optional(v.string(), ""), name: v.optional(v.string()), cwd: v.optional(v.string(), "") }),
  message: v.object({
    expectsReply: v.optional(v.boolean()),
    replyTo: v.optional(v.string()),
    content: v.object({
      text: v.string(),
      attachments: v.optional(v.array(v.object({ name: v.string(), content: v.string() }))),
    }),
  }),
});

type Drawable = v.InferOutput<typeof SingleMessageDetails>;

export function cardsOf(batch: (Envelope & { forPerson?: boolean; caption?: string })[], selfId: string): Card[] {
  return batch.slice(0, MOST_CARDS).map((mail) => {
    const isChild = mail.from.subagent?.supervisorId === selfId;
    const { question } = mail.message;
    const kind = mail.forPerson && question !== undefined ? `answer to “${question}”` : kindOf(mail.from, mail.message);
    const card = cardOf(mail, `${isChild ? "subagent's " : ""}${kind}${mail.message.byHand ? " by hand" : ""}`);
    const text = mail.caption ?? (mail.message.interview ? withoutReplyForm(card.text) : card.text);
    return { ...card, text: [text, ...guessesIn(mail.message.content)].join("\n\n") };
  });
}

/** The cards in a custom message's details, and how many more messages it held. Undefined for details of no known shape. */
export function readCards(details: unknown): { cards: Card[]; more: number } | undefined {
  if (v.is(Details, details)) return { cards: details.cards, more: details.mailKeys.length - details.cards.length };
  const single = v.safeParse(SingleMessageDetails, details);
  if (!single.success) return undefined;
  return { cards: [cardOf(single.output, kindOf(single.output.from, single.output.message))], more: 0 };
}

function kindOf(from: Pick<Session, "id">, message: Omit<Partial<Message>, "content">): string {
  if (from.id === BROKER.id || message.worker) return "notice";
  if (message.expectsReply) return "ask";
  if (message.kind === "result" || (message.kind && message.task)) return message.kind;
  if (message.question !== undefined) return "late answer";
  if (message.replyTo) return "reply";
  return message.noWake ? "note" : "message";
}

function cardOf({ from, message: { content } }: Drawable, kind: string): Card {
  return {
    sender: labelOf(from),
    cwd: labelOf(from) === abbreviateHome(from.cwd) ? "" : from.cwd,
    kind,
    text: clip(content.text, LIMITS.modelBytes),
    attachments: (content.attachments ?? []).slice(0, MOST_CARDS).map(({ name, content: body }) => ({
      name: startOf(name, LIMITS.labelChars),
      bytes: Buffer.byteLength(body),
      head: clip(body, LONGEST_ATTACHMENT),
    })),
  };
}
