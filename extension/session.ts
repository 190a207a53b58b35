import type { ExtensionAPI, ExtensionContext } from "@mariozechner/pi-coding-agent";
import { Client } from "../client/client.ts";
import { loadSettings, type Settings } from "../client/config.ts";
import { messageOf } from "../protocol/errors.ts";
import { fingerprint } from "../protocol/fingerprint.ts";
import { LIMITS } from "../protocol/limits.ts";
import type { Envelope } from "../protocol/messages.ts";
import { displayName } from "../protocol/names.ts";
import { oncePerTurn } from "../protocol/once-per-turn.ts";
import type { Profile } from "../protocol/schemas.ts";
import { inertText } from "../protocol/text.ts";
import { footerText } from "../ui/footer.ts";
import { exportId } from "./exported-id.ts";
import { Courier } from "./mail/courier.ts";
import { followPresence, nameOf, statusOf } from "./presence.ts";
import { Roster } from "./roster.ts";
import { readChildEnv } from "./subagents/child-env.ts";
import { requestDetach } from "./subagents/detach.ts";
import { startRelays } from "./subagents/relays.ts";
import { Supervisor } from "./subagents/supervisor.ts";

/** One pi session's membership of the intercom, from `session_start` to `session_shutdown`. */
export class IntercomSession {
  readonly client: Client;
  readonly courier: Courier;
  readonly roster: Roster;
  /** Set in a subagent. */
  readonly supervisor: Supervisor | undefined;
  private readonly lifetime = new AbortController();
  private readonly warned = new Set<string>();
  private footer: string | undefined;

  constructor(
    readonly pi: ExtensionAPI,
    readonly ctx: ExtensionContext,
    public settings: Settings,
    isReload: boolean,
  ) {
    const { guard } = this;
    const id =
      process.env.PI_INTERCOM_STABLE_ID?.trim().slice(0, LIMITS.labelChars) || ctx.sessionManager.getSessionId();
    const child = readChildEnv();
    this.client = new Client({
      settings,
      id,
      // The same after a reload, so that mail for the stand-in is not left behind.
      spareId: [id, ctx.sessionManager.getSessionId()]
        .map((part) => fingerprint(part, process.pid).toString(16))
        .join("-"),
      profile: { ...this.profile(id), subagent: child?.run },
      keepAlive: false,
      events: {
        mail: (mail) => guard(() => this.receive(mail)),
        withdrawn: (key, state) => guard(() => this.courier.withdraw(key, state)),
        changed: oncePerTurn(() => guard(() => this.clientChanged())),
        warning: (text) => this.warnOnce(text),
      },
    });
    const changed = (): void => this.showState();
    this.courier = new Courier({ pi, ctx, client: this.client, settings: () => this.settings, guard, changed });
    this.roster = new Roster(this.client);
    this.supervisor = child && new Supervisor(this.client, child, this.ended);
    if (isReload && this.courier.transcript.endsAborted) this.courier.inbox.stop();

    const publish = this.client.update.bind(this.client);
    const checkName = (): void => publish(nameOf(pi, this.client.id));
    this.onEnd(followPresence({ pi, ctx, suffix: settings.config.status, publish, checkName, guard }));
    startRelays(this);
    exportId(this, id);
    for (const warning of settings.warnings) this.warnOnce(warning);
  }

  /** Aborts when the session ends. */
  get ended(): AbortSignal {
    return this.lifetime.signal;
  }

  /** Runs `work` unless the session has ended, and keeps any failure from reaching pi. */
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

  /** Tells the person, where there is one. */
  notify(text: string, level: "info" | "warning" | "error" = "info"): void {
    this.guard(() => this.ctx.ui.notify(inertText(text), level));
  }

  /** Adds an entry that the model does not see. */
  record(type: string, data: object): void {
    this.guard(() => this.pi.appendEntry(type, { ...data, timestamp: Date.now() }));
  }

  async end(returning: boolean): Promise<void> {
    if (!this.isStale()) this.guard(() => this.courier.confirm());
    this.lifetime.abort();
    this.courier.host.dispose();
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

  private profile(id: string): Profile {
    const { pi, ctx } = this;
    return {
      ...nameOf(pi, id),
      cwd: ctx.cwd,
      model: ctx.model?.id ?? "no model",
      pid: process.pid,
      startedAt: Date.now(),
      lastActivity: Date.now(),
      status: statusOf(ctx.isIdle() ? "idle" : "thinking", this.settings.config.status),
      tmuxPane: process.env.TMUX_PANE,
      piSessionId: ctx.sessionManager.getSessionId(),
      paused: this.settings.config.inboundTrigger !== "always",
    };
  }

  private receive(mail: Envelope): void {
    if (this.settings.unreadable) this.settings = loadSettings();
    this.courier.receive(mail);
    if (mail.message.expectsReply) requestDetach(this, mail);
    if (mail.message.muted)
      this.notify(`Intercom loop guard: stopped an exchange with ${displayName(mail.from)}.`, "warning");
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
    const { client, courier, ctx } = this;
    client.update({ paused: courier.isPaused });
    // Old pi can end a run without `agent_end`.
    if (courier.host.isResting) client.update({ status: statusOf("idle", this.settings.config.status) });
    if (!ctx.hasUI) return;
    const footer = footerText({
      unreachable: client.failure !== undefined,
      asks: [...client.openAsks.values()].filter(({ state }) => state === "waiting"),
      unread: courier.unreadCount,
    });
    if (footer !== this.footer) ctx.ui.setStatus("intercom", footer);
    this.footer = footer;
  }

  private warnOnce(text: string): void {
    if (this.warned.has(text)) return;
    this.warned.add(text);
    this.notify(`Intercom: ${text}`, "warning");
  }
}
