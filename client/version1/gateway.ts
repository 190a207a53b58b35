import { directoryOf, resolveAddress } from "../../protocol/addresses.ts";
import { asIntercomError, IntercomError } from "../../protocol/errors.ts";
import type { BrokerFrame, ClientFrame } from "../../protocol/frames.ts";
import { encodeFrame, payloadBytes } from "../../protocol/framing.ts";
import { LIMITS, TIMING } from "../../protocol/limits.ts";
import { mailKey, tooLarge } from "../../protocol/messages.ts";
import { displayName } from "../../protocol/names.ts";
import type { Confirmation, Params } from "../../protocol/requests.ts";
import type { Session } from "../../protocol/schemas.ts";
import type { Request } from "../calls.ts";

export interface GatewayEnds {
  toBroker(frame: ClientFrame | Buffer): void;
  toClient(frame: BrokerFrame): void;
  selfId(): string;
}

/** Stands between the client and a broker that names no features, so that the rest of the client need not know. */
export class Version1Gateway {
  private readonly lists = new Map<string, (sessions: Session[]) => void>();
  private readonly sends = new Map<string, { requestId: string; recipient: Session }>();
  /** Open asks with the session at their other end: this client's by message id, other sessions' by key. */
  private readonly asked = new Map<string, Session>();
  private readonly askers = new Map<string, Session>();

  constructor(private readonly ends: GatewayEnds) {}

  request(request: Request): void {
    const { requestId } = request;
    if (request.method === "list") this.list(requestId, (sessions) => this.respond(requestId, sessions));
    else if (request.method === "send") this.list(requestId, (live) => this.send(requestId, request.params, live));
    else if (["watch", "block", "stall"].includes(request.method)) this.respond(requestId, null);
    else if (request.method === "end_ask") {
      this.asked.delete(request.params.messageId);
      this.respond(requestId, null);
    } else {
      const text = `The running broker is an older one, without "${request.method}". Close every session that uses it; the next one starts a current broker.`;
      this.refuse(requestId, new IntercomError("E_UNSUPPORTED", text));
    }
  }

  receive(frame: BrokerFrame): void {
    if (frame.type === "sessions") {
      this.lists.get(frame.requestId)?.(frame.sessions);
      this.lists.delete(frame.requestId);
    } else if (frame.type === "delivered" || frame.type === "delivery_failed") {
      this.confirm(frame);
    } else if (frame.type === "message") {
      const { from, message } = frame;
      if (this.asked.get(message.replyTo ?? "")?.id === from.id) this.asked.delete(message.replyTo ?? "");
      if (message.expectsReply) this.askers.set(mailKey(from.id, message.id), from);
      this.ends.toClient({ ...frame, ask: message.expectsReply ? "waiting" : undefined });
    } else {
      if (frame.type === "session_left") this.endAbandonedAsksSoon();
      this.ends.toClient(frame);
    }
  }

  /** Such a broker tracks no asks, so a departure has to be noticed here. */
  endAbandonedAsksSoon(): void {
    if (this.asked.size + this.askers.size === 0) return;
    setTimeout(() => this.list(crypto.randomUUID(), (live) => this.endAbandonedAsks(live)), TIMING.graceMs).unref();
  }

  private endAbandonedAsks(live: Session[]): void {
    const isGone = (session: Session): boolean => !live.some(({ id }) => id === session.id);
    for (const [messageId, target] of this.asked) {
      if (!isGone(target)) continue;
      this.asked.delete(messageId);
      const reason = `${displayName(target)} left before answering. Carry on without it or ask someone else.`;
      this.ends.toClient({ type: "ask_failed", messageId, code: "E_TARGET_DISCONNECTED", reason });
    }
    for (const [key, asker] of this.askers) {
      if (isGone(asker)) this.closeAsk(key);
    }
  }

  private closeAsk(key: string): void {
    if (this.askers.delete(key)) this.ends.toClient({ type: "ask_changed", key });
  }

  private list(requestId: string, use: (sessions: Session[]) => void): void {
    this.lists.set(requestId, use);
    this.ends.toBroker({ type: "list", requestId });
  }

  private send(requestId: string, params: Params<"send">, live: Session[]): void {
    const { message } = params;
    try {
      const recipient = resolveAddress(directoryOf(live), params, this.ends.selfId()).session;
      const bytes = encodeFrame({ type: "send", to: recipient.id, message });
      if (payloadBytes(bytes) > LIMITS.v1FrameBytes) throw tooLarge(payloadBytes(bytes), LIMITS.v1FrameBytes);
      this.sends.set(message.id, { requestId, recipient });
      if (message.expectsReply) this.asked.set(message.id, recipient);
      if (message.replyTo) this.closeAsk(mailKey(recipient.id, message.replyTo));
      this.ends.toBroker(bytes);
    } catch (error) {
      this.refuse(requestId, asIntercomError(error));
    }
  }

  private confirm(frame: Extract<BrokerFrame, { type: "delivered" | "delivery_failed" }>): void {
    const send = this.sends.get(frame.messageId);
    if (!send) return;
    this.sends.delete(frame.messageId);
    if (frame.type === "delivery_failed") {
      this.asked.delete(frame.messageId);
      this.refuse(send.requestId, new IntercomError(frame.code ?? "E_TARGET_NOT_FOUND", frame.reason));
      return;
    }
    const connected = frame.delivery !== "queued";
    const state = connected ? "received" : "queued";
    const confirmation: Confirmation = { id: frame.messageId, state, recipient: send.recipient, connected };
    this.respond(send.requestId, confirmation);
  }

  private respond(requestId: string, result: unknown): void {
    this.ends.toClient({ type: "response", requestId, result });
  }

  private refuse(requestId: string, { code, message }: IntercomError): void {
    this.ends.toClient({ type: "response", requestId, error: { code, message } });
  }
}
