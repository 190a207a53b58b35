import { once } from "node:events";
import type { Socket } from "node:net";
import type { BrokerFrame, BrokerFrames } from "../protocol/frames.ts";
import { encodeFrame, FrameDecoder } from "../protocol/framing.ts";
import type { Message } from "../protocol/schemas/message.ts";

export const ONE_KIB = "0123456789abcde ".repeat(64);

/** The least that a version 1 client can be. */
export class RawSession {
  onMessage: (message: Message) => void = () => undefined;
  onConfirmed: () => void = () => undefined;

  private readonly responses: ((response: BrokerFrames["response"]) => void)[] = [];

  private constructor(
    private readonly socket: Socket,
    readonly name: string,
  ) {}

  static register(socket: Socket, name: string, fields: object, cwd: string): Promise<RawSession> {
    const session = new RawSession(socket, name);
    const decoder = new FrameDecoder(Number.POSITIVE_INFINITY);
    const profile = { name, cwd, model: "model", pid: 1, startedAt: 0, lastActivity: 0 };
    socket.write(encodeFrame({ type: "register", session: profile, ...fields }));
    return new Promise((resolve) => {
      socket.on("data", (chunk) => {
        decoder.push(chunk);
        for (let raw = decoder.next(); raw !== undefined; raw = decoder.next()) {
          const frame = raw as BrokerFrame;
          if (frame.type === "message") session.onMessage(frame.message);
          else if (frame.type === "delivered") session.onConfirmed();
          else if (frame.type === "response") session.responses.shift()?.(frame);
          else if (frame.type === "registered") resolve(session);
          else if (frame.type === "delivery_failed" || frame.type === "error") throw new Error(JSON.stringify(frame));
        }
      });
    });
  }

  send(to: string, fields?: Partial<Message>): void {
    const message = { id: crypto.randomUUID(), timestamp: Date.now(), content: { text: ONE_KIB }, ...fields };
    this.socket.write(encodeFrame({ type: "send", to, message }));
  }

  /** Only for a session that has named the mailbox feature. */
  request(method: string, params: object): Promise<unknown> {
    this.socket.write(encodeFrame({ type: "request", requestId: "r", method, params }));
    return new Promise((resolve, reject) => {
      this.responses.push(({ result, error }) => (error ? reject(new Error(error.message)) : resolve(result)));
    });
  }

  async leave(): Promise<void> {
    await once(this.socket.end(encodeFrame({ type: "unregister" })), "close");
  }

  async writeAndBeRefused(bytes: Buffer): Promise<void> {
    this.socket.removeAllListeners("data").resume().write(bytes);
    await once(this.socket, "close");
  }

  close(): void {
    this.socket.destroy();
  }
}
