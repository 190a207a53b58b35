import type { SessionParts } from "../parts.ts";
import { abilitiesOf } from "./abilities.ts";

const CHECK_MS = 100;
/** How long other extensions may take over an input before pi queues it. */
const QUEUED_WITHIN_MS = 5000;

/**
 * Notices that the user has written to a running session. pi's `input` event comes before the text is queued, so the
 * queue is looked at for a while after it. An old pi has no such event for RPC's `steer`, and is looked at throughout a wait.
 */
export class Typing {
  private readonly watchers = new Set<() => void>();
  /** A follow-up stays queued until the run ends, and must not end every wait until then. */
  private isReported = false;
  /** What is queued, or about to be, is only another extension's. */
  private isExtensions = false;
  private expectedUntil: number;
  private timer: NodeJS.Timeout | undefined;

  /** `onRead` is called when the user's words enter a run that is under way. */
  constructor(
    private readonly parts: Pick<SessionParts, "pi" | "ctx" | "guard">,
    onRead: () => void,
  ) {
    const { pi, ctx, guard } = parts;
    this.expectedUntil = abilitiesOf(pi).announcesSteers ? 0 : Number.POSITIVE_INFINITY;
    let hasAnswered = false;
    pi.on("agent_start", () => {
      hasAnswered = false;
    });
    pi.on("input", ({ source }) => guard(() => this.noteInput(source === "extension")));
    pi.on("message_start", ({ message }) =>
      guard(() => {
        hasAnswered ||= message.role === "assistant";
        if (message.role !== "user") return;
        if (hasAnswered && !this.isExtensions) onRead();
        this.isReported = false;
        this.isExtensions &&= ctx.hasPendingMessages();
      }),
    );
  }

  /** Returns a function that stops watching. */
  watch(onWrote: () => void): () => void {
    this.watchers.add(onWrote);
    this.checkSoon();
    return () => this.watchers.delete(onWrote);
  }

  private noteInput(isExtensions: boolean): void {
    const hasUsersWords = !this.isExtensions && this.parts.ctx.hasPendingMessages();
    this.isExtensions = isExtensions && !hasUsersWords;
    if (isExtensions) return;
    this.isReported = false;
    if (this.parts.ctx.isIdle()) return;
    this.expectedUntil = Math.max(this.expectedUntil, performance.now() + QUEUED_WITHIN_MS);
    this.checkSoon();
  }

  private checkSoon(): void {
    this.timer ??= setTimeout(() => this.parts.guard(() => this.check()), CHECK_MS).unref();
  }

  private check(): void {
    this.timer = undefined;
    if (this.watchers.size === 0) return;
    const wasReported = this.isReported;
    this.isReported = !this.isExtensions && this.parts.ctx.hasPendingMessages();
    if (this.isReported && !wasReported) for (const onWrote of [...this.watchers]) onWrote();
    if (performance.now() < this.expectedUntil) this.checkSoon();
  }
}
