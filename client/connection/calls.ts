import { IntercomError } from "../../protocol/errors.ts";
import type { BrokerFrames } from "../../protocol/frames.ts";
import { encodeFrame, payloadBytes } from "../../protocol/framing.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { tooLarge } from "../../protocol/messages.ts";
import type { Method, Params, Results } from "../../protocol/requests.ts";

const STALL_CHECK_MS = 1000;
/** Counted in checks rather than by the clock, so that time in which this process was blocked does not count. */
const CHECKS_BEFORE_GIVING_UP = 15;

export type Request = { [M in Method]: { requestId: string; method: M; params: Params<M> } }[Method];

function isSend(request: Request): request is Extract<Request, { method: "send" | "ask_person" }> {
  return request.method === "send" || request.method === "ask_person";
}

interface Call {
  request: Request;
  bytes: Buffer;
  resolve(result: unknown): void;
  reject(error: IntercomError): void;
}

/** The requests that await a response. They go out in order, a window at a time, and again after a reconnect. */
export class Calls {
  private readonly queued = new Set<Call>();
  private readonly sent = new Map<string, Call>();
  private transmit: ((request: Request, bytes: Buffer) => void) | undefined;
  private lastId = 0;
  private silentChecks = 0;
  private stallCheck: NodeJS.Timeout | undefined;

  constructor(private readonly silence: () => IntercomError) {}

  /** `onResult` runs before the next frame is handled, which a continuation of the promise does not. */
  make<M extends Method>(method: M, params: Params<M>, onResult?: (result: Results[M]) => void): Promise<Results[M]> {
    return new Promise((resolve, reject) => {
      const request = { requestId: String(++this.lastId), method, params } as Request;
      const bytes = encodeFrame({ type: "request", ...request });
      if (payloadBytes(bytes) > LIMITS.frameBytes) throw tooLarge(payloadBytes(bytes), LIMITS.frameBytes);
      const settle = (result: unknown): void => {
        onResult?.(result as Results[M]);
        resolve(result as Results[M]);
      };
      this.queued.add({ request, bytes, resolve: settle, reject });
      this.advance();
    });
  }

  /** The ids of the messages that went out and have had no response, in order. */
  get unconfirmed(): string[] {
    return [...this.sent.values()].flatMap(({ request }) => (isSend(request) ? request.params.message.id : []));
  }

  /** Repeats what has had no response, except the messages that the broker says it `refused`. */
  resume(refused: string[], transmit: (request: Request, bytes: Buffer) => void): void {
    for (const { request } of this.sent.values()) {
      if (!isSend(request) || !refused.includes(request.params.message.id)) continue;
      const message = "The broker refused the message, and its reason was lost with the connection. Send it again.";
      this.settle({ type: "response", requestId: request.requestId, error: { code: "E_REFUSED", message } });
    }
    this.transmit = transmit;
    for (const { request, bytes } of [...this.sent.values()]) transmit(request, bytes);
    this.advance();
  }

  suspend(): void {
    this.transmit = undefined;
  }

  settle({ requestId, result, error }: BrokerFrames["response"]): void {
    const call = this.sent.get(requestId);
    if (!call) return;
    this.sent.delete(requestId);
    this.silentChecks = 0;
    if (error) call.reject(new IntercomError(error.code, error.message));
    else call.resolve(result);
    this.advance();
  }

  failUnsent(error: IntercomError): void {
    for (const call of this.queued) call.reject(error);
    this.queued.clear();
    this.advance();
  }

  /** Fails every call. A send that went out may have been stored, and its caller is told so. */
  failAll(error: IntercomError): void {
    for (const { request, reject } of this.sent.values()) {
      if (!isSend(request)) reject(error);
      else {
        const text = `${error.message} Message ${request.params.message.id} may or may not have been stored; check with "pi-intercom status <id>", or status(id), before sending it again.`;
        reject(new IntercomError("E_UNCONFIRMED", text, { cause: error }));
      }
    }
    this.sent.clear();
    this.failUnsent(error);
  }

  private advance(): void {
    for (const call of this.queued) {
      if (!this.transmit || this.sent.size >= LIMITS.requestWindow) break;
      this.queued.delete(call);
      this.sent.set(call.request.requestId, call);
      this.transmit(call.request, call.bytes);
    }
    if (this.queued.size + this.sent.size > 0)
      this.stallCheck ??= setInterval(() => this.checkForStall(), STALL_CHECK_MS);
    else {
      clearInterval(this.stallCheck);
      [this.stallCheck, this.silentChecks] = [undefined, 0];
    }
  }

  private checkForStall(): void {
    if (++this.silentChecks >= CHECKS_BEFORE_GIVING_UP) this.failAll(this.silence());
  }
}
