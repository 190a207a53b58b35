import type { Socket } from "node:net";
import type { BrokerFrame } from "../protocol/frames.ts";
import { encodeFrame, FrameDecoder } from "../protocol/framing.ts";
import type { Message } from "../protocol/schemas.ts";

export const ONE_KIB = "0123456789abcde ".repeat(64);

/** The least that a version 1 client can be. */
export class RawSession {
  onMessage: (message: Message) => void = () => undefined;
  onConfirmed: () => void = () => undefined;

  private constructor(
    private readonly socket: Socket,
    readonly name: string,
  ) {}

  static register(socket: Socket, name: string): Promise<RawSession> {
    const session = new RawSession(socket, name);
    const decoder = new FrameDecoder(Number.POSITIVE_INFINITY);
    const profile = { name, cwd: "/home/user/project", model: "model", pid: 1, startedAt: 0, lastActivity: 0 };
    socket.write(encodeFrame({ type: "register", session: profile }));
    return new Promise((resolve) => {
      socket.on("data", (chunk) => {
        decoder.push(chunk);
        for (let raw = decoder.next(); raw !== undefined; raw = decoder.next()) {
          const frame = raw as BrokerFrame;
          if (frame.type === "message") session.onMessage(frame.message);
          else if (frame.type === "delivered") session.onConfirmed();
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

  close(): void {
    this.socket.destroy();
  }
}
