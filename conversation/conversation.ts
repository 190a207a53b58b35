import type { Client, Draft } from "../client/client.ts";
import { LIMITS } from "../protocol/limits.ts";
import { BROKER, type Envelope, gistOf, shortMessageId } from "../protocol/messages.ts";
import { displayName, labelOf, peerOf } from "../protocol/names.ts";
import type { MessageState } from "../protocol/schemas/message.ts";
import { PERSON } from "../protocol/state.ts";
import { clip, oneLine } from "../util/text.ts";
import { Excuses } from "./excuses.ts";
import type { Harness, RunOutcome } from "./harness.ts";
import { Jobs } from "./jobs.ts";
import { KnownMessages } from "./known-messages.ts";
import { LoopGuard } from "./loop-guard.ts";
import { render } from "./mail/fence.ts";
import { Inbox } from "./mail/inbox.ts";
import { type Mail, notice, type Role } from "./mail/mail.ts";
import { describeMail, quoted, type Reader, replyHint, stillWaiting } from "./mail/wording.ts";
import type { Sent } from "./outgoing.ts";
import { Outgoing } from "./outgoing.ts";
import type { OwnFacts } from "./presence.ts";
import { Presence } from "./presence.ts";
import { ReplyRule } from "./reply-rule.ts";
import { SharedFiles } from "./shared-files.ts";
import { Starts } from "./starts.ts";
import { HeldTasks } from "./tasks/held-tasks.ts";
import { Resumption } from "./tasks/resumption.ts";
import { Waits } from "./waits/waits.ts";
import { WakeCount } from "./wake-count.ts";

/** One model's side of the intercom. Its harness reports what happens, and carries what the inbox gives out. */
export class Conversation {
  readonly inbox = new Inbox<Mail>(() => this.harness.settings().config.busyDelivery === "idle");
  readonly guard = new LoopGuard(() => this.harness.settings().config.maxChatter);
  readonly replies: ReplyRule;
  readonly known: KnownMessages;
  readonly outgoing: Outgoing;
  readonly waits: Waits;
  readonly jobs = new Jobs(() => this.harness.changed());
  readonly tasks: HeldTasks;
  readonly resumption: Resumption;
  readonly wakeCount: WakeCount;
  readonly files: SharedFiles;
  /** The tool calls under way that may give out a task. */
  readonly sending = new Set<Promise<unknown>>();
  /** Those that stop or close a worker. */
  readonly halting = new Set<Promise<unknown>>();
  readonly starts = new Starts();
  private readonly excuses: Excuses;
  private readonly presence: Presence;
  /** The broker's mail that is not yet in a saved transcript. */
  private readonly unsaved = new Map<string, Envelope>();
  /** The model has written something since the last run ended. */
  private hasSpoken = false;
  /** Set if a person elsewhere, or this lead, has stopped the last run, and so can resume the session from there. */
  outsideStop: { leadId: string | undefined } | undefined;

  constructor(
    readonly client: Client,
    readonly harness: Harness,
  ) {
    this.replies = new ReplyRule(client.openAsks, (key) => this.inbox.has(key));
    this.known = new KnownMessages(client);
    this.outgoing = new Outgoing(client, harness, (sent, draft) => this.sent(sent, draft));
    this.waits = new Waits({
      client,
      harness,
      unread: () => this.inbox.ahead,
      receive: (mail) => this.receive(mail),
      post: (mail) => this.post(mail),
      publishState: () => this.publishState(),
    });
    this.excuses = new Excuses(client, harness);
    this.presence = new Presence(client);
    this.wakeCount = new WakeCount(harness, client.profile.hasPerson === true);
    this.files = new SharedFiles(client, () => harness.settings().config.fileWarnings);
    this.tasks = new HeldTasks({
      client,
      harness,
      inbox: this.inbox,
      jobs: this.jobs,
      awaitsAnswer: (id) => this.waits.expects(id),
      wakes: () => this.wakeCount.count,
    });
    this.resumption = new Resumption({
      isOn: () => harness.settings().config.retryAfterLimit,
      holdsTasks: () => client.heldTasks.some(({ canPause }) => canPause),
      post: (mail) => this.post(mail),
      changed: () => harness.changed(),
    });
  }

  get reader(): Reader {
    const { client, harness, replies } = this;
    const showsHints = harness.settings().config.replyHint;
    return {
      self: client.self,
      stateOf: ({ key }) => client.openAsks.get(key)?.state,
      // The command ends after every message, which says nothing about the message.
      hasLeft: ({ id, roaming }) => !roaming && client.hasLeft(id),
      canReply: harness.hasTool(),
      hintFor: (ask) => (showsHints ? replyHint(replies.isSureChoice(ask) ? undefined : ask.message.id) : undefined),
    };
  }

  /** Whether a message sent now would wait for this session's user. */
  get isPaused(): boolean {
    return this.inbox.stopped || this.harness.settings().config.inboundTrigger !== "always";
  }

  /** The broker's mail that the model has not been given. */
  get unreadCount(): number {
    return [...this.unsaved.keys()].filter((key) => this.inbox.holds(key)).length;
  }

  /** The waiting asks that the model has been shown, as mail that can be shown again. */
  get waitingAsks(): Mail[] {
    return this.replies.waiting.map((ask) => ({ ...ask, wakes: this.wakes(ask) }));
  }

  receive(sent: Envelope, extras: Partial<Mail> = {}): void {
    if (sent.from.id === PERSON && sent.message.noWake) {
      // Its person has typed this here, so the model has it as a prompt.
      this.waits.takeAnswered(sent);
      this.client.markRead(sent.key);
      return;
    }
    const envelope = sent.from.id === BROKER.id ? this.asNotice(sent) : sent;
    const { muted } = envelope.message;
    const wakes = this.wakes(envelope);
    const answers = this.waits.takeAnswered(envelope)?.message;
    const question = answers ? gistOf({ from: this.client.self, message: answers }) : envelope.message.question;
    if (muted) this.harness.warn(`Intercom loop guard: stopped an exchange with ${displayName(envelope.from)}.`);
    if (wakes && this.endsStop(sent)) this.inbox.resume();
    if (envelope.message.byHand) this.starts.personActed();
    this.keep(envelope);
    this.post({ ...envelope, message: { ...envelope.message, question }, wakes, muted, answers, ...extras });
  }

  /** Takes an answer that a tool's result will carry. If that result is never recorded, it goes into the inbox. */
  takeAnswer(mail: Mail): void {
    this.keep(mail);
    this.inbox.add(mail);
    this.hear(
      this.inbox.take(({ key }) => key === mail.key),
      "awaited",
    );
  }

  /** Counts mail as read that a tool has dealt with on the model's behalf. */
  discard(key: string): void {
    this.inbox.withdraw(key);
    this.unsaved.delete(key);
    this.client.markRead(key);
  }

  post(mail: Mail): void {
    if (!this.harness.holds(mail.key)) {
      this.inbox.add(mail);
      this.waits.exchangedMailWith(mail.from.id);
      this.waits.review();
      // At once, so that it reaches the broker together with word that the mail has arrived.
      this.publishState();
    }
    this.harness.changed();
  }

  /** Call whenever the client, or the harness's facts, may have changed. */
  review(): void {
    this.tasks.review();
    this.resumption.review();
    this.excuses.review();
    this.waits.review();
    this.publishState();
  }

  withdraw(key: string, state: MessageState): void {
    const envelope = this.unsaved.get(key);
    this.unsaved.delete(key);
    if (this.inbox.withdraw(key) || !envelope || state !== "cancelled") return;
    const { from, message } = envelope;
    const text = `${quoted(displayName(from))} has withdrawn its message ${shortMessageId(message.id)}. Do not act on it.`;
    this.post(notice(`withdrawn-${key}`, text));
  }

  /** Takes the keys that have entered the transcript, and returns their mail. The broker keeps it until `isSaved`. */
  recorded(keys: string[], isSaved: () => boolean): Mail[] {
    const mail = keys.flatMap((key) => this.inbox.recorded(key) ?? []);
    const recorded = [...this.unsaved.keys()].filter((key) => this.harness.holds(key));
    const isDone = recorded.length > 0 && isSaved();
    for (const key of recorded) {
      if (!isDone) this.client.markBegun(key);
      else if (this.unsaved.delete(key)) this.client.markRead(key);
    }
    return mail;
  }

  /** For mail in a tool's result that will not reach the model. */
  putBack(keys: string[]): void {
    this.inbox.holdAgain((key) => keys.includes(key));
    this.waits.review();
  }

  /** Notes that the model is being shown a batch from the inbox. */
  hear(batch: Mail[], role: Role): void {
    if (role === "starts") this.outsideStop = undefined;
    if (role === "starts" && batch.some(isNewWork)) this.forgetEarlierJobs();
    this.replies.hear(batch, role);
    this.guard.hear(batch, role);
    this.wakeCount.hear(batch);
    this.tasks.hear(batch);
    this.resumption.hear(batch);
  }

  /** A run has started, whoever started it. */
  runBegan(): void {
    this.tasks.runBegan();
    this.resumption.runBegan();
  }

  /** A person wants no further try after a usage limit. False if none was due. */
  stopTrying(): boolean {
    const wasDue = this.resumption.callOff();
    if (wasDue) this.inbox.stop();
    return wasDue;
  }

  /** The harness is aborting the run, because a person elsewhere, or this lead, has asked. Its own user is told once. */
  stoppedBy(who: string, leadId: string | undefined): void {
    if (!this.outsideStop) this.harness.warn(`Stopped by ${oneLine(who, 300)}.`);
    this.outsideStop = { leadId };
  }

  userSpoke(): void {
    this.outsideStop = undefined;
    this.starts.personActed();
    this.guard.userSpoke();
    this.wakeCount.count = 0;
  }

  /** Its person has submitted this in its own terminal, which settles what it has asked or told `@user`. */
  userTyped(text: string): void {
    const { client } = this;
    // A subagent's prompts are written by another model.
    if (client.profile.subagent) return;
    const own = client.needs.filter(({ from, to, kind }) => from.id === client.id && !to && kind !== "dialog");
    for (const { id: messageId, kind } of own) {
      const content = { text: clip(text, LIMITS.lastWordsChars) };
      const answer = kind === "question" ? { id: crypto.randomUUID(), content } : undefined;
      client.tell("answer", { messageId, answer, isTyped: true });
    }
  }

  /** Its person has started a run. */
  prompted(): void {
    this.forgetEarlierJobs();
    this.userSpoke();
  }

  /** The model has begun a background job, at whose end its harness will start another run. */
  jobBegan(id: string, label: string): void {
    this.jobs.began(id, label);
    this.tasks.jobBegan(id);
  }

  /** The model has used a tool other than the messaging ones. */
  worked(): void {
    this.guard.worked();
    this.tasks.worked();
    this.resumption.gotThrough();
  }

  /** The model has written this for its own user. */
  said(words: string): void {
    const text = clip(words.trim(), LIMITS.lastWordsChars);
    if (!text) return;
    this.hasSpoken = true;
    this.tasks.said(words.trim());
    this.client.subscribe("last_words", { text });
  }

  /** A batch from the inbox as the model is to read it. */
  present(batch: Mail[], role: Role, advice = ""): string {
    this.hear(batch, role);
    const { reader } = this;
    const passages = batch.map((mail) => describeMail(mail, reader));
    return render(passages, this.harness.settings().paths.overflow, advice);
  }

  /** The model is being called again. */
  nextStep(): void {
    this.guard.nextStep();
    this.tasks.nextStep();
    this.waits.nextStep();
  }

  /** The model has stopped writing. Unless `runEnded` follows, its harness sends it back to work. */
  turnEnded(outcome: RunOutcome): void {
    this.inbox.settled();
    this.replies.runEnded();
    this.guard.runEnded();
    this.waits.nextStep();
    if (outcome === "aborted") this.inbox.stop();
    else if (outcome !== "none") this.inbox.resume();
    if (outcome === "finished") this.remind();
  }

  runEnded(outcome: RunOutcome): void {
    this.turnEnded(outcome);
    // An earlier run's words must not pass for this one's result.
    if (outcome === "finished" && !this.hasSpoken) this.client.subscribe("last_words", { text: "" });
    this.hasSpoken = false;
    this.tasks.runEnded(outcome);
    if (outcome !== "none") this.resumption.runEnded(outcome === "failed" ? this.harness.facts().limit : undefined);
  }

  /** Whether this mail sets a stopped session going again. */
  private endsStop({ from, message: { byHand, resumes } }: Envelope): boolean {
    const { outsideStop } = this;
    return byHand ? !!(outsideStop || resumes || from.id === PERSON) : from.id === outsideStop?.leadId;
  }

  private asNotice(envelope: Envelope): Envelope & Partial<Mail> {
    const { key, message } = envelope;
    const { ending, worker, missed, noWake } = message;
    if (!worker) return { ...envelope, forPerson: missed !== undefined };
    const isQuiet = noWake || this.harness.settings().config.taskNotices === "quiet";
    return { key, from: worker, message: { ...message, noWake: isQuiet }, ending };
  }

  private publishState(): void {
    const { client, harness, inbox } = this;
    const { inboundTrigger, status } = harness.settings().config;
    const personAsk = [...client.personAsks.values()].find(({ state }) => state === "waiting");
    const own: OwnFacts = {
      blockedOn: this.waits.blockedOn?.slice(0, LIMITS.awaitedSessions).map(peerOf),
      isStopped: inbox.stopped,
      stoppedByLead: this.outsideStop?.leadId,
      wakesForAll: inboundTrigger === "always",
      isWakeDue: inbox.willWake,
      hasHeldMail: this.isPaused && inbox.ahead.some(({ local, message }) => !local && !message.noWake),
      resumption: this.resumption.due,
      job: this.jobs.all.at(-1),
      personAsk: personAsk && gistOf(personAsk),
    };
    this.presence.publish({ ...harness.facts(), ...own }, status);
  }

  /** New work has begun, and a job that was left running, such as a server, is not part of it. */
  private forgetEarlierJobs(): void {
    this.jobs.keepOnly((id) => this.tasks.awaitsJob(id));
  }

  private wakes({ message: { noWake, replyTo } }: Envelope): boolean {
    const trigger = this.harness.settings().config.inboundTrigger;
    return !noWake && (trigger === "always" || (trigger === "replies" && replyTo !== undefined));
  }

  private keep(envelope: Envelope): void {
    this.unsaved.set(envelope.key, envelope);
    this.known.noteReceived(envelope);
  }

  private sent(sent: Sent, draft: Draft): void {
    const [{ id, recipient: to }, { replyTo, supersedes }] = [sent, draft];
    this.tasks.sent(sent, draft);
    this.waits.exchangedMailWith(to.id);
    this.known.noteSent(id);
    if (supersedes) this.waits.forget(supersedes);
    for (const mail of this.inbox.ahead) {
      if (mail.from.id === to.id && mail.message.id !== replyTo) mail.crossed ??= id;
    }
  }

  /** The reminder's id comes from its ask, and the transcript never takes an id twice. */
  private remind(): void {
    const { harness, reader } = this;
    if (!harness.settings().config.replyHint || !reader.canReply || this.isPaused) return;
    for (const ask of this.replies.waiting) {
      const text = `Reminder: ${stillWaiting(ask)} Your ordinary text does not reach it.`;
      const caption = `Reminded the model that ${labelOf(ask.from)} is waiting for its answer.`;
      const reminder = { ...notice(`reminder-${ask.key}`, text, true), about: ask, caption };
      if (!harness.holds(reminder.key) && !reader.hasLeft(ask.from)) this.inbox.add(reminder);
    }
  }
}

/** Other mail answers, asks or tells about work that is under way. */
function isNewWork({ from, message, local }: Mail): boolean {
  return (
    message.task === true ||
    (!local && !from.isAgent && from.id !== BROKER.id && !message.noWake && !message.expectsReply && !message.replyTo)
  );
}
