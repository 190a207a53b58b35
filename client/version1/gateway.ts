import * as v from "valibot";
import { directoryOf, resolveAddress } from "../../protocol/addresses.ts";
import { asIntercomError, IntercomError } from "../../protocol/errors.ts";
import {
  BROKER_FRAMES,
  type BrokerFrame,
  type BrokerFrames,
  type ClientFrame,
  EXACT_SEND_FEATURE,
  typeIn,
} from "../../protocol/frames.ts";
import { encodeFrame, payloadBytes } from "../../protocol/framing.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { mailKey, splitKey, tooLarge } from "../../protocol/messages.ts";
import type { Confirmation, Params } from "../../protocol/requests.ts";
import type { Message } from "../../protocol/schemas/message.ts";
import type { Session } from "../../protocol/schemas/session.ts";
import { ownProjectFirst } from "../../system/own-project-first.ts";
import { Latest } from "../../util/latest.ts";
import type { Request } from "../connection/calls.ts";
import { Takeover, type TakeoverOptions } from "./takeover.ts";

const MOST_REMEMBERED = 1024;

type Response = BrokerFrames["delivered" | "delivery_failed"];

export interface GatewayEnds extends Omit<TakeoverOptions, "list"> {
  toBroker(frame: ClientFrame | Buffer): void;
  toClient(frame: BrokerFrame): void;
  isOpenAsk(key: string): boolean;
}

/** Stands between the client and one connection to a version 1 broker, so that the rest of the client need not know. */
export class Version1Gateway {
  private readonly takeover: Takeover;
  private readonly lists = new Map<string, (sessions: Session[]) => void>();
  /** By message id. A send and a cancellation are answered with the same frames, in order. */
  private readonly responses = new Map<string, ((response: Response) => void)[]>();
  private readonly sent = new Latest<string, { to: Session; wireId: string; isRead: boolean }>(MOST_REMEMBERED);
  /** The earliest brokers hang up on receipts and cancellations. */
  private knowsReceipts: boolean;

  constructor(
    private readonly ends: GatewayEnds,
    features: string[],
  ) {
    this.knowsReceipts = features.includes(EXACT_SEND_FEATURE);
    this.takeover = new Takeover({ ...ends, list: (use) => this.list(use) });
  }

  get isEarliest(): boolean {
    return !this.knowsReceipts;
  }

  /** A send needs the list first, so whatever must stay behind a send waits for one too. */
  request(request: Request): void {
    const { requestId, method, params } = request;
    if (method === "list") this.list((sessions) => this.respond(requestId, sessions));
    else if (method === "send") this.list((live) => this.send(requestId, params, live));
    else if (method === "end_ask" && this.sent.has(params.messageId)) this.endAsk(requestId, params);
    else if (method === "end_ask") this.list(() => this.endAsk(requestId, params));
    else if (method === "cancel" && this.knowsReceipts) this.list(() => this.cancel(requestId, params.messageId));
    else if (["watch", "block", "stall"].includes(method)) this.respond(requestId, null);
    else {
      const text = `The running broker is an older one, without "${method}". Close every session that uses it; the next one starts a current broker.`;
      this.refuse(requestId, new IntercomError("E_UNSUPPORTED", text));
    }
  }

  reportRead(keys: string[]): void {
    for (const key of keys) this.sendReceipt(key, "injected");
  }

  /** A frame that is malformed, or of an unknown type, is passed over. */
  receive(raw: unknown): void {
    const type = typeIn(BROKER_FRAMES, raw);
    const checked = type && v.safeParse(BROKER_FRAMES[type], raw);
    if (!checked?.success) return;
    const frame = checked.output;
    const { toClient } = this.ends;
    switch (frame.type) {
      case "sessions":
        this.lists.get(frame.requestId)?.(frame.sessions);
        this.lists.delete(frame.requestId);
        return;
      case "delivered":
      case "delivery_failed": {
        const [first, ...rest] = this.responses.get(frame.messageId) ?? [];
        if (rest.length > 0) this.responses.set(frame.messageId, rest);
        else this.responses.delete(frame.messageId);
        first?.(frame);
        return;
      }
      case "message": {
        const { replyTo, lateReplyTo, expectsReply } = frame.message;
        const message = { ...frame.message, replyTo: replyTo ?? lateReplyTo };
        this.sendReceipt(mailKey(frame.from.id, message.id), "receiver_received");
        toClient({ ...frame, message, ask: expectsReply ? "waiting" : undefined });
        return;
      }
      case "message_receipt": {
        this.knowsReceipts = true;
        const sent = this.sent.get(frame.receipt.messageId);
        if (sent && frame.receipt.status === "injected") sent.isRead = true;
        return;
      }
      case "message_control": {
        this.knowsReceipts = true;
        const state = frame.control.action === "cancel" ? "cancelled" : "superseded";
        toClient({ type: "withdrawn", key: mailKey(frame.from.id, frame.control.messageId), state });
        return;
      }
      case "session_joined":
      case "session_left":
        this.takeover.rosterChanged();
    }
    toClient(frame);
  }

  sendReceipt(key: string, status: string): void {
    const messageId = splitKey(key)?.messageId;
    if (!this.knowsReceipts || !messageId) return;
    this.ends.toBroker({ type: "message_receipt", receipt: { messageId, status, timestamp: Date.now() } });
  }

  close(): void {
    this.takeover.stop();
  }

  private list(use: (sessions: Session[]) => void): void {
    const requestId = crypto.randomUUID();
    this.lists.set(requestId, use);
    this.ends.toBroker({ type: "list", requestId });
  }

  private send(requestId: string, params: Params<"send">, live: Session[]): void {
    const { message } = params;
    try {
      const directory = ownProjectFirst(directoryOf(live), this.ends.self, params);
      const to = resolveAddress(directory, params, this.ends.self.id).session;
      const answersNoAsk = message.replyTo !== undefined && !this.ends.isOpenAsk(mailKey(to.id, message.replyTo));
      this.transmit(requestId, message.id, to, answersNoAsk && this.knowsReceipts ? asLateReply(message) : message);
    } catch (error) {
      this.refuse(requestId, asIntercomError(error));
    }
  }

  private transmit(requestId: string, id: string, to: Session, message: Message): void {
    const bytes = encodeFrame({ type: "send", to: to.id, message });
    if (payloadBytes(bytes) > LIMITS.v1FrameBytes) {
      this.refuse(requestId, tooLarge(payloadBytes(bytes), LIMITS.v1FrameBytes));
      return;
    }
    this.sent.set(id, { to, wireId: message.id, isRead: false });
    this.exchange(message.id, bytes, (response) => {
      if (response.type === "delivered") {
        const connected = response.delivery !== "queued";
        const confirmation: Confirmation = { id, state: connected ? "received" : "queued", recipient: to, connected };
        this.respond(requestId, confirmation);
      } else if (response.code === "E_REPLY_TARGET" && message.replyTo) {
        // The ask has timed out there, or is from before this broker.
        this.transmit(requestId, id, to, { ...asLateReply(message), id: crypto.randomUUID() });
      } else this.refuse(requestId, new IntercomError(response.code ?? "E_TARGET_NOT_FOUND", response.reason));
    });
  }

  /** An ask that has only timed out stays open there, so that it can still be answered. */
  private endAsk(requestId: string, { messageId, outcome }: Params<"end_ask">): void {
    if (outcome === "cancelled" && this.knowsReceipts) {
      if (this.sent.has(messageId)) this.exchange(messageId, { type: "cancel_message", messageId }, () => undefined);
      this.ends.toBroker({ type: "cancel_ask", messageId });
    }
    this.respond(requestId, null);
  }

  private cancel(requestId: string, messageId: string): void {
    const sent = this.sent.get(messageId);
    const fail = (why: string): void => this.refuse(requestId, new IntercomError("E_MESSAGE_NOT_FOUND", why));
    if (!sent) {
      fail(`This session has sent no message ${messageId} through the running broker. Check the id.`);
      return;
    }
    this.sent.delete(messageId);
    this.exchange(sent.wireId, { type: "cancel_message", messageId: sent.wireId }, (response) => {
      if (response.type === "delivery_failed") fail(response.reason);
      else this.respond(requestId, { state: sent.isRead ? "read" : "cancelled", to: sent.to });
    });
  }

  private exchange(messageId: string, frame: ClientFrame | Buffer, use: (response: Response) => void): void {
    this.responses.set(messageId, [...(this.responses.get(messageId) ?? []), use]);
    this.ends.toBroker(frame);
  }

  private respond(requestId: string, result: unknown): void {
    this.ends.toClient({ type: "response", requestId, result });
  }

  private refuse(requestId: string, { code, message }: IntercomError): void {
    this.ends.toClient({ type: "response", requestId, error: { code, message } });
  }
}

/** Later version 1 brokers take `replyTo` only for an ask that is open there. */
function asLateReply({ replyTo, ...message }: Message): Message {
  return { ...message, lateReplyTo: replyTo };
}
