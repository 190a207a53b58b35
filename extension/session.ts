import type { ExtensionAPI, ExtensionContext, SessionStartEvent } from "@mariozechner/pi-coding-agent";
import { Client } from "../client/client.ts";
import type { ClientOptions } from "../client/options.ts";
import { answerRing, BELL } from "../client/ring.ts";
import { Conversation } from "../conversation/conversation.ts";
import type { Harness } from "../conversation/harness.ts";
import { INTERCOM } from "../conversation/tool/definition.ts";
import { messageOf } from "../protocol/errors.ts";
import { PERSON_FEATURE } from "../protocol/frames.ts";
import type { Envelope, OpenAsk } from "../protocol/messages.ts";
import type { Need } from "../protocol/person.ts";
import { loadSettings, type Settings } from "../system/config.ts";
import { footerText, needLine } from "../ui/footer.ts";
import { wellFormedValue } from "../util/characters.ts";
import { fingerprint } from "../util/fingerprint.ts";
import { oncePerTurn } from "../util/once-per-turn.ts";
import { inertText, shellQuoted } from "../util/text.ts";
import type { Api } from "./api/serve.ts";
import { exportId } from "./exported-id.ts";
import { PiFacts } from "./facts.ts";
import { guardFiles } from "./files.ts";
import { writeHandover } from "./handover/summary.ts";
import { isOmp } from "./host/abilities.ts";
import { closeNow } from "./host/closing.ts";
import type { Host } from "./host/host.ts";
import { writeToScreen } from "./host/screen.ts";
import { toolCallsAround } from "./host/tool-calls.ts";
import { Typing } from "./host/typing.ts";
import { handOnTerminal, intercomIdOf, terminalToken } from "./identity.ts";
import { Courier } from "./mail/courier.ts";
import { Transcript } from "./mail/transcript.ts";
import type { SessionParts } from "./parts.ts";
import { confirmSend } from "./person/confirm.ts";
import { remindAtEscape } from "./person/escape.ts";
import { needsShownAt } from "./person/needs.ts";
import { followPresence, keepGivenName, nameOf } from "./presence.ts";
import { Roster } from "./roster.ts";
import { childWithId, readChildEnv } from "./subagents/child-env.ts";
import { requestDetach } from "./subagents/detach.ts";
import { followSubagentJobs } from "./subagents/jobs.ts";
import { startRelays } from "./subagents/relays.ts";
import { Supervisor } from "./subagents/supervisor.ts";

/** One pi session's membership of the intercom, from `session_start` to `session_shutdown`. */
export class IntercomSession implements SessionParts {
  readonly client: Client;
  readonly conversation: Conversation;
  readonly transcript: Transcript;
  readonly courier: Courier;
  readonly facts: PiFacts;
  readonly roster: Roster;
  /** Set in a subagent. */
  readonly supervisor: Supervisor | undefined;
  private readonly lifetime = new AbortController();
  private readonly warned = new Set<string>();
  private announced = new Set<string>();
  private footer: string | undefined;

  constructor(
    readonly pi: ExtensionAPI,
    readonly ctx: ExtensionContext,
    public settings: Settings,
    reason: SessionStartEvent["reason"],
    private readonly api: Api,
  ) {
    const { guard } = this;
    keepGivenName(pi);
    const id = intercomIdOf(pi, ctx, settings.config.stableId);
    const child = readChildEnv() ?? childWithId(id);
    this.client = new Client({
      settings,
      id,
      // The same after a reload, so that mail for the stand-in is not left behind.
      spareId: [id, ctx.sessionManager.getSessionId()]
        .map((part) => fingerprint(part, process.pid).toString(16))
        .join("-"),
      profile: { ...this.profile(id), terminal: terminalToken(reason), subagent: child?.run },
      keepAlive: false,
      events: {
        mail: (mail) => guard(() => this.receive(mail)),
        withdrawn: (key, state) => guard(() => this.conversation.withdraw(key, state)),
        changed: oncePerTurn(() => guard(() => this.clientChanged())),
        connection: (features) =>
          guard(() => {
            this.conversation.files.connectionChanged(features);
            api.channels.connectionChanged(this.client, features);
          }),
        news: (frame) =>
          guard(() =>
            frame.type === "files_changed" ? this.conversation.files.receive(frame) : api.channels.receive(frame),
          ),
        stop: (by, leadId) =>
          guard(() => (this.host.abort() || this.courier.stopTrying()) && this.conversation.stoppedBy(by, leadId)),
        close: () => guard(() => closeNow(() => void this.host.abort())),
        ring: (frame) => guard(() => answerRing(this.client, frame, (bytes) => writeToScreen(ctx, bytes))),
        warning: (text) => this.warnOnce(text),
        problem: (text) => this.warnOnce(text),
      },
    });
    const changed = (): void => guard(() => this.showState());
    const transcript = new Transcript(ctx.sessionManager);
    this.transcript = transcript;
    this.conversation = new Conversation(this.client, this.asHarness());
    this.courier = new Courier({ pi, ctx, conversation: this.conversation, transcript, guard, changed });
    this.facts = new PiFacts(pi, this.host, changed);
    this.roster = new Roster(this.client);
    this.supervisor = child && new Supervisor(this.client, child, this.ended);
    const { lastStop } = transcript;
    if (lastStop) this.conversation.inbox.stop();
    if (lastStop?.leadId) this.conversation.outsideStop = { leadId: lastStop.leadId };

    const publish = this.client.update.bind(this.client);
    const checkName = (): void => publish(nameOf(pi, this.client.id));
    this.onEnd(followPresence({ pi, ctx, publish, checkName, guard }));
    pi.on("model_select", changed);
    startRelays(this);
    followSubagentJobs(this);
    guardFiles(this);
    remindAtEscape(this);
    exportId(this, id);
    changed();
    for (const warning of [...settings.warnings, ...api.warnings]) this.warnOnce(warning);
  }

  get host(): Host {
    return this.courier.host;
  }

  get ended(): AbortSignal {
    return this.lifetime.signal;
  }

  readonly guard = (work: () => void): void => {
    if (this.ended.aborted) return;
    try {
      work();
    } catch (error) {
      // An SDK session can be disposed of with no shutdown event. Its context then throws on every use.
      if (this.isStale()) void this.end(false);
      else this.warnOnce(`Internal error: ${messageOf(error)}`);
    }
  };

  onEnd(cleanUp: () => void): void {
    this.ended.addEventListener("abort", cleanUp);
  }

  notify(text: string, level: "info" | "warning" | "error" = "info"): void {
    this.guard(() => this.ctx.ui.notify(inertText(text), level));
  }

  record(type: string, data: object): void {
    this.guard(() => this.pi.appendEntry(type, { ...wellFormedValue(data), timestamp: Date.now() }));
  }

  async end(returning: boolean): Promise<void> {
    if (!this.isStale()) {
      this.guard(() => this.courier.confirm());
      this.guard(() => this.host.flush(returning));
    }
    this.api.close();
    this.api.channels.connectionChanged(this.client, undefined);
    this.lifetime.abort();
    this.courier.dispose();
    this.conversation.waits.close();
    handOnTerminal(this.client.profile.terminal);
    exportId(this);
    await this.client.close(returning);
  }

  private isStale(): boolean {
    try {
      return this.ctx.cwd === undefined;
    } catch {
      return true;
    }
  }

  private asHarness(): Harness {
    const { pi, ctx } = this;
    const typing = new Typing(this, () => this.conversation.userSpoke());
    return {
      settings: () => this.settings,
      hasTool: () => pi.getActiveTools().includes(INTERCOM.name),
      model: () => (ctx.model && !isOmp(pi) ? `${ctx.model.provider}/${ctx.model.id}` : undefined),
      holds: (key) => this.transcript.has(key),
      facts: () => this.facts.all,
      excuseFor: (ask) => this.facts.excuseFor(ask),
      within: toolCallsAround(),
      watchUser: (onWrote) => typing.watch(onWrote),
      ready: () => this.supervisor?.firstLook,
      approve: async (to, draft, signal) => {
        if (this.settings.unreadable) this.settings = loadSettings();
        if (!this.settings.config.confirmSend || !ctx.hasUI) return;
        await confirmSend(ctx, to, draft, signal).finally(this.facts.beginDialog(`Send to ${to}?`));
      },
      summarise: (task, signal) => writeHandover(this, task, signal),
      record: (type, data) => this.record(type, data),
      warn: (text) => this.notify(text, "warning"),
      changed: () => this.courier.deliverSoon(),
    };
  }

  private profile(id: string): ClientOptions["profile"] {
    const { pi, ctx } = this;
    const sessionFile = ctx.sessionManager.getSessionFile();
    const project = ctx.sessionManager.getHeader()?.cwd;
    return {
      ...nameOf(pi, id),
      cwd: ctx.cwd,
      model: ctx.model?.id ?? "no model",
      project: project === ctx.cwd ? undefined : project || undefined,
      isAgent: true,
      canStop: true,
      // A program that merely hosts pi's SDK must not be ended.
      canClose: (ctx.hasUI && /^pi(-rpc)?$/.test(process.title)) || undefined,
      sessionFile,
      resumeCommand: isOmp(pi) ? `omp --resume ${shellQuoted(sessionFile ?? id)}` : undefined,
      hasPerson: ctx.hasUI || undefined,
      tmuxPane: process.env.TMUX_PANE,
      piSessionId: ctx.sessionManager.getSessionId(),
    };
  }

  private receive(mail: Envelope): void {
    if (this.settings.unreadable) this.settings = loadSettings();
    if (mail.message.human) {
      // The broker keeps an ask for as long as it is open, so being read here loses nothing.
      this.client.markRead(mail.key);
      return;
    }
    this.conversation.receive(mail);
    if (mail.message.expectsReply) requestDetach(this, mail);
  }

  private clientChanged(): void {
    if (this.client.id !== process.env.PI_INTERCOM_SESSION_ID) {
      exportId(this, this.client.id);
      if (this.client.profile.runtimeFallbackAlias) this.client.update(nameOf(this.pi, this.client.id));
    }
    this.roster.changed();
    this.showState();
  }

  private showState(): void {
    const { client, conversation, ctx } = this;
    conversation.review();
    if (!ctx.hasUI) return;
    const waiting = (asks: Iterable<OpenAsk>): OpenAsk[] => [...asks].filter(({ state }) => state === "waiting");
    const needs = needsShownAt(client);
    this.announce(needs);
    const footer = footerText({
      unreachable: client.failure !== undefined,
      asks: waiting(client.openAsks.values()),
      needs,
      unread: conversation.unreadCount,
      pausedTasks: conversation.tasks.paused,
      isUnattended: conversation.wakeCount.isHigh,
    });
    if (footer !== this.footer) ctx.ui.setStatus("intercom", footer);
    this.footer = footer;
  }

  /** Puts a line on the screen for each that is new. */
  private announce(needs: Need[]): void {
    const way = this.settings.config.shortcut ?? "/intercom";
    const fresh = needs.filter(({ id }) => !this.announced.has(id)).at(-1);
    this.announced = new Set(needs.map(({ id }) => id));
    if (!fresh) return;
    this.notify(needLine(fresh, way), "warning");
    // An older broker calls nobody.
    if (!this.client.has(PERSON_FEATURE) && this.settings.config.notifyTerminal) writeToScreen(this.ctx, BELL);
  }

  warnOnce(text: string): void {
    if (this.warned.has(text)) return;
    this.warned.add(text);
    this.notify(`Intercom: ${text}`, "warning");
  }
}
