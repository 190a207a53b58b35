// The npm package of the same name, as its interface is described. Both sides hang up on a frame that they do not know.
import { once } from "node:events";
import { rmSync } from "node:fs";
import { createServer } from "node:net";
import { frameBytes, message, profile, RawClient, readFrames } from "./raw-client.ts";

export const FOR_ANY_CLIENT = [
  "registered",
  "sessions",
  "message",
  "delivered",
  "delivery_failed",
  "session_joined",
  "session_left",
  "presence_update",
  "error",
];
const FOR_LATER_CLIENTS = [...FOR_ANY_CLIENT, "message_receipt", "message_control"];
const SESSION_FIELDS = ["name", "cwd", "model", "pid", "startedAt", "lastActivity", "status"];

/** A client of version 0.6 or 0.11. `unknown` lists the frames that made it hang up. */
export async function npmClient(world, version, name) {
  const isLater = version === "0.11";
  const client = await RawClient.connect(world.paths.socket);
  world.onClose(() => client.stream.destroy());
  let senderSequence = 0;
  client.unknown = [];
  readFrames(client.stream, (frame) => {
    if (!(isLater ? FOR_LATER_CLIENTS : FOR_ANY_CLIENT).includes(frame.type)) {
      client.unknown.push(frame);
      client.stream.destroy();
    } else if (isLater && frame.type === "message") {
      client.write({
        type: "message_receipt",
        receipt: { messageId: frame.message.id, status: "receiver_received", timestamp: 0 },
      });
    }
  });
  client.say = (to, id, more) =>
    client.send(to, message(id, id, { ...(isLater && { senderSequence: ++senderSequence }), ...more }));
  await client.register(name, {
    session: profile(name, { cwd: world.cwd }),
    ...(isLater && { sessionId: `id-${name}` }),
  });
  return client;
}

/** A broker of version 0.6 or 0.11. It takes the socket, whoever has it. */
export class NpmBroker {
  unknown = [];
  #sessions = new Map();
  /** By message id: who sent it to whom, and whether it is an open ask. */
  #routes = new Map();
  #sockets = new Set();

  static async start(world, version) {
    const broker = new NpmBroker();
    broker.isLater = version === "0.11";
    broker.server = createServer((socket) => broker.#serve(socket));
    world.file(world.paths.log, "");
    rmSync(world.paths.socket, { force: true });
    await once(broker.server.listen(world.paths.socket), "listening");
    world.onClose(() => broker.stop());
    return broker;
  }

  get names() {
    return [...this.#sessions.values()].map(({ session }) => session.name);
  }

  stop() {
    this.server.close();
    for (const socket of this.#sockets) socket.destroy();
  }

  #serve(socket) {
    const self = { write: (frame) => socket.writable && socket.write(frameBytes(frame)) };
    const handlers = {
      register: (frame) => this.#register(self, frame),
      unregister: () => socket.end(),
      presence: ({ name = self.session.name }) => Object.assign(self.session, { name }),
      list: ({ requestId }) =>
        self.write({
          type: "sessions",
          requestId,
          sessions: [...this.#sessions.values()].map(({ session }) => session),
        }),
      send: (frame) => this.#send(self, frame),
      ...(this.isLater && {
        message_receipt: ({ receipt }) =>
          this.#routes.get(receipt.messageId)?.from.write({ type: "message_receipt", from: self.session, receipt }),
        cancel_ask: ({ messageId }) => Object.assign(this.#routes.get(messageId) ?? {}, { isOpen: false }),
        cancel_message: ({ messageId }) => {
          this.#control(self, { messageId, action: "cancel" });
          self.write({ type: "delivered", messageId });
        },
      }),
    };
    this.#sockets.add(socket);
    readFrames(socket, (frame) =>
      (handlers[frame.type] ?? (() => this.unknown.push(frame) && socket.destroy()))(frame),
    );
    socket.on("close", () => {
      if (!this.#sessions.delete(self.session?.id)) return;
      for (const other of this.#sessions.values()) other.write({ type: "session_left", sessionId: self.session.id });
    });
  }

  #register(self, { session, sessionId }) {
    const id = (this.isLater && sessionId) || crypto.randomUUID();
    self.session = { id, ...Object.fromEntries(SESSION_FIELDS.map((field) => [field, session[field]])) };
    self.write({ type: "registered", sessionId: id, ...(this.isLater && { features: ["exact-send-v1"] }) });
    for (const other of this.#sessions.values()) other.write({ type: "session_joined", session: self.session });
    this.#sessions.set(id, self);
  }

  #send(from, { to: address, message: mail }) {
    const to =
      this.#sessions.get(address) ?? [...this.#sessions.values()].find(({ session }) => session.name === address);
    const refuse = (code) => from.write({ type: "delivery_failed", messageId: mail.id, reason: code, code });
    const isAskBack = (route) => route?.isOpen && route.from === to && route.to === from;
    const answered = this.#routes.get(mail.replyTo);
    if (!to) return refuse("E_TARGET_NOT_FOUND");
    if (this.isLater && mail.replyTo && !isAskBack(answered)) return refuse("E_REPLY_TARGET");
    if (this.isLater && mail.expectsReply && [...this.#routes.values()].some(isAskBack)) return refuse("E_MUTUAL_ASK");
    if (answered) answered.isOpen = false;
    if (this.isLater && mail.supersedes)
      this.#control(from, { messageId: mail.supersedes, action: "supersede", supersededBy: mail.id });
    this.#routes.set(mail.id, { from, to, isOpen: mail.expectsReply });
    to.write({ type: "message", from: from.session, message: mail });
    return from.write({ type: "delivered", messageId: mail.id });
  }

  #control(from, control) {
    this.#routes
      .get(control.messageId)
      ?.to.write({ type: "message_control", from: from.session, control: { ...control, timestamp: 0 } });
  }
}
