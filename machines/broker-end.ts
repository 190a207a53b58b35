import type { Socket } from "node:net";
import * as v from "valibot";
import { IntercomError } from "../protocol/errors.ts";
import { FAR_FRAMES } from "../protocol/far-frames.ts";
import { BROKER_FRAMES, type ClientFrames } from "../protocol/frames.ts";
import { encodeFrame, readFrame } from "../protocol/framing.ts";
import type { Settings } from "../system/config.ts";
import { hostLabel } from "../system/machine-folder.ts";
import { connectToBroker } from "../system/sockets.ts";

const ANSWER_MS = 10_000;

/** A connection to this machine's broker, for the traffic with one other machine. Rejects with the broker's refusal. */
export async function openBrokerEnd(
  { paths, config }: Settings,
  far: Pick<ClientFrames["link"], "machine" | "link" | "machineId" | "byHand">,
): Promise<Socket> {
  const socket = await connectToBroker(paths);
  if (!socket) throw new Error("the broker is not running");
  socket.write(encodeFrame({ type: "link", ...far, outageMs: config.crossMachine?.outageMs }));
  const answer = await readFrame(socket, ANSWER_MS).catch(() => undefined);
  if (v.is(FAR_FRAMES.link_accepted, answer)) return socket;
  if (v.is(BROKER_FRAMES.error, answer) && answer.code && answer.code !== "E_PROTOCOL")
    throw new IntercomError(answer.code, answer.error);
  throw new Error(
    `the broker on ${hostLabel()} took no link. If it is an older version's, close that version's sessions`,
  );
}
