// The baseline: a bare Node relay that parses, forwards and confirms. No checks, no presence, no storage.
import { createServer, type Socket } from "node:net";
import { encodeFrame, FrameDecoder } from "../protocol/framing.ts";

interface Frame {
  type: string;
  session: { name: string };
  to: string;
  message: { id: string };
}

const sockets = new Map<string, Socket>();

createServer((socket) => {
  const decoder = new FrameDecoder(Number.POSITIVE_INFINITY);
  let from: object | undefined;
  socket.on("error", () => socket.destroy());
  socket.on("data", (chunk) => {
    decoder.push(chunk);
    for (let frame = decoder.next(); frame !== undefined; frame = decoder.next()) {
      const { type, session, to, message } = frame as Frame;
      if (type === "register") {
        from = { ...session, id: session.name };
        sockets.set(session.name, socket);
        socket.write(encodeFrame({ type: "registered", sessionId: session.name }));
      } else if (type === "send") {
        sockets.get(to)?.write(encodeFrame({ type: "message", from, message }));
        socket.write(encodeFrame({ type: "delivered", messageId: message.id }));
      }
    }
  });
}).listen(process.argv[2]);
