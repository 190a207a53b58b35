import { directoryOf, resolveAddress } from "../protocol/addresses.ts";
import { IntercomError } from "../protocol/errors.ts";
import { type Envelope, gistOf, mailKey, type OpenAsk, shortMessageId } from "../protocol/messages.ts";
import { nameAndId } from "../protocol/names.ts";
import type { Session } from "../protocol/schemas/session.ts";
import { orUndefined } from "../util/or-undefined.ts";
import { fromPeers, type Mail, type Role } from "./mail/mail.ts";
import { quoted } from "./mail/wording.ts";

const MOST_LISTED = 20;

interface Heard extends Envelope {
  startedRun: boolean;
  /** An ask that had already timed out when the model was shown it. */
  cameLate: boolean;
}

/** Decides what a reply with no `replyTo` answers, from what the model has been shown. It never guesses. */
export class ReplyRule {
  /** The mail of the present run that has not been dealt with. */
  private readonly heard = new Map<string, Heard>();
  /** The asks that the model has answered in this run, and the answers that it has been given. */
  private readonly finished = new Map<string, Envelope>();
  /** Asks that the model knows of from a list, though the inbox still has them. */
  private readonly listed = new Set<string>();

  constructor(
    private readonly openAsks: ReadonlyMap<string, OpenAsk>,
    private readonly isInInbox: (key: string) => boolean,
  ) {}

  hear(batch: Mail[], role: Role): void {
    // A reminder is not news, so its ask does not outrank what is.
    const hasNews = fromPeers(batch.filter(({ about }) => !about)).length > 0;
    const reminded = new Set(hasNews ? batch.map(({ about }) => about?.key) : []);
    for (const mail of fromPeers(batch)) {
      const { key, from, message, wakes } = mail;
      if (message.supersedes) this.heard.delete(mailKey(from.id, message.supersedes));
      if (role === "awaited" && mail.answers && !message.expectsReply) this.finished.set(key, mail);
      else if (!this.finished.has(key)) {
        const cameLate = this.openAsks.get(key)?.state === "late";
        const startedRun = role === "starts" && wakes && !reminded.has(key);
        this.heard.set(key, { key, from, message, startedRun, cameLate });
      }
    }
  }

  noteListed(key: string): void {
    this.listed.add(key);
  }

  noteAnswered(ask: Envelope): void {
    this.heard.delete(ask.key);
    this.finished.set(ask.key, ask);
  }

  wasAnswered(key: string): boolean {
    return this.finished.has(key);
  }

  runEnded(): void {
    this.heard.clear();
    this.finished.clear();
    this.listed.clear();
  }

  /** The asks that the model has seen and whose senders still wait. */
  get waiting(): OpenAsk[] {
    return [...this.openAsks.values()].filter((ask) => ask.state === "waiting" && this.isSeen(ask));
  }

  /** Whether a bare reply answers this ask whatever else joins the run. */
  isSureChoice({ key }: Envelope): boolean {
    const [only, another] = startingAsks([...this.heard.values()]);
    return only?.key === key && !only.cameLate && !another;
  }

  /** The message that a bare reply answers, from `to` if that is given. Throws, listing the choices, if in doubt. */
  choose(to?: string): Envelope {
    const open = [...this.openAsks.values()];
    const sender = to && senderNamed(to, [...open, ...this.heard.values(), ...this.finished.values()]);
    const counts = (mail: Envelope): boolean => this.isSeen(mail) && (!to || (!!sender && mail.from.id === sender.id));

    const heard = [...this.heard.values()].filter(counts);
    const timely = heard.filter(({ cameLate }) => !cameLate);
    const current = timely.length > 0 ? timely : heard;
    // First, the one ask that started the run. A withdrawn one counts as a rival, so its answer cannot land on another.
    const [starter, rival] = startingAsks(current);
    if (starter && !rival && this.openAsks.has(starter.key)) return starter;

    // Otherwise, all that could be meant must come from one sender.
    const candidates = distinct([...current, ...this.waiting.filter(counts)]);
    const finished = [...this.finished.values()].filter(counts);
    const choices = candidates.length > 0 ? candidates : [...open.filter(counts), ...finished];
    if (new Set(choices.map(({ from }) => from.id)).size !== 1)
      throw cannotTell(choices.length > 0 ? choices : open, to);
    // Its one ask, or else its last message. More words on a finished exchange must not pass for the answer to an old ask.
    const [ask, another] = candidates.length === 0 && finished.length > 0 ? [] : choices.filter(isAsk);
    const choice = ask && this.openAsks.has(ask.key) ? ask : choices.at(-1);
    if (!choice || another) throw cannotTell(choices, to);
    return choice;
  }

  private isSeen({ key }: Envelope): boolean {
    return this.listed.has(key) || !this.isInInbox(key);
  }
}

/** The one sender among `mail` that `to` means, if any. */
export function senderNamed(to: string, mail: Envelope[]): Session | undefined {
  const senders = new Map(mail.map(({ from }) => [from.id, from]));
  return orUndefined(() => resolveAddress(directoryOf([...senders.values()]), { to }).session);
}

export function cannotTell(choices: Envelope[], to: string | undefined): IntercomError {
  if (choices.length === 0) {
    return new IntercomError("E_REPLY_TARGET", 'There is no open ask to answer. To write to a session, use "send".');
  }
  const rows = [...choices.filter(isAsk), ...choices.filter((mail) => !isAsk(mail)).reverse()]
    .slice(0, MOST_LISTED)
    .map(
      (mail) =>
        `• replyTo: ${quoted(shortMessageId(mail.message.id))} — ${nameAndId(mail.from)}: ${quoted(gistOf(mail))}`,
    );
  const which = to === undefined ? "message" : `message from ${quoted(to)}`;
  return new IntercomError(
    "E_REPLY_TARGET",
    `It is not clear which ${which} this answers, so nothing was sent. Pass one of:\n${rows.join("\n")}`,
  );
}

function isAsk({ message }: Envelope): boolean {
  return message.expectsReply === true;
}

function startingAsks(heard: Heard[]): Heard[] {
  return heard.filter((mail) => mail.startedRun && isAsk(mail));
}

function distinct(mail: Envelope[]): Envelope[] {
  return [...new Map(mail.map((item) => [item.key, item])).values()];
}
