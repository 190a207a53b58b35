import { once } from "node:events";
import { realpathSync } from "node:fs";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { until } from "./until.ts";

/** Written apart from protocol/, so that it checks the wire rather than sharing its mistakes. */
export function frameBytes(frame) {
  const body = Buffer.from(typeof frame === "string" ? frame : JSON.stringify(frame));
  const header = Buffer.alloc(4);
  header.writeUInt32BE(body.length);
  return Buffer.concat([header, body]);
}

export function readFrames(stream, onFrame) {
  let pending = Buffer.alloc(0);
  stream.on("data", (chunk) => {
    pending = pending.length > 0 ? Buffer.concat([pending, chunk]) : chunk;
    while (pending.length >= 4 && pending.length >= 4 + pending.readUInt32BE()) {
      const end = 4 + pending.readUInt32BE();
      const frame = JSON.parse(pending.toString("utf8", 4, end));
      pending = pending.subarray(end);
      onFrame(frame);
    }
  });
  stream.on("error", () => undefined);
}

/** Where a made-up session is by default. It has to exist, since a session whose folder is gone is given no task. */
export const FOLDER = realpathSync(tmpdir());

export function profile(name, more) {
  return { name, cwd: FOLDER, model: "raw", pid: 1, startedAt: 0, lastActivity: 0, ...more };
}

export function message(id, text, more) {
  return { id, timestamp: 0, content: { text }, ...more };
}

/** A client that speaks bare frames over any stream. */
export class RawClient {
  frames = [];
  closed = false;
  #taken = new Set();
  #lastId = 0;

  static async connect(path) {
    const socket = connect(path);
    await once(socket, "connect");
    return new RawClient(socket);
  }

  constructor(stream) {
    this.stream = stream;
    readFrames(stream, (frame) => this.frames.push(frame));
    stream.on("close", () => {
      this.closed = true;
    });
  }

  write(frame) {
    this.stream.write(frameBytes(frame));
  }

  /** The first frame of one of these types that has not been taken yet. */
  async next(...types) {
    const find = () => this.frames.find((frame) => types.includes(frame.type) && !this.#taken.has(frame));
    await new Promise(setImmediate);
    const frame = await until(
      find,
      () => `a ${types} frame among ${JSON.stringify(this.frames.slice(-5)).slice(0, 2000)}`,
      0,
    );
    this.#taken.add(frame);
    return frame;
  }

  async register(name, fields = {}) {
    this.write({ type: "register", session: profile(name), ...fields });
    const answer = await this.next("registered", "error");
    this.id = answer.sessionId;
    return answer;
  }

  /** A version 1 send. */
  send(to, content) {
    this.write({ type: "send", to, message: content });
    return this.next("delivered", "delivery_failed");
  }

  /** Resolves with the result, or with `{ code, message }`. Everything sent to this client earlier has arrived by then. */
  async request(method, params = {}) {
    this.write({ type: "request", requestId: `r${++this.#lastId}`, method, params });
    const { result, error } = await this.next("response");
    return error ?? result;
  }

  get mail() {
    return this.frames.filter(({ type }) => type === "message");
  }

  get texts() {
    return this.mail.map((frame) => frame.message.content.text);
  }

  /** Acknowledges everything offered so far as read. */
  async readAll() {
    await this.request("list");
    const read = this.mail.map(({ from, message: { id } }) => `${encodeURIComponent(from.id)}/${id}`);
    this.write({ type: "ack", received: [], read });
    await this.request("list");
  }

  async hangUp(frame) {
    if (frame) this.write(frame);
    else this.stream.destroy();
    await until(() => this.closed, undefined, 0);
    await new Promise(setImmediate);
  }
}
