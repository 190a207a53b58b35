import { formatBytes } from "../util/text.ts";
import { IntercomError } from "./errors.ts";
import { checkShape } from "./shape.ts";

/** Throws `E_CHANNEL` unless a channel can carry `payload`. */
export function checkPayload(payload: unknown, mostBytes: number): void {
  const json = JSON.stringify({ payload });
  if (json === "{}") throw new IntercomError("E_CHANNEL", "A payload must be a JSON value. Use null for none.");
  const bytes = Buffer.byteLength(json) - '{"payload":}'.length;
  if (bytes > mostBytes) {
    throw new IntercomError("E_CHANNEL", `The payload is ${bytes} bytes. Keep it within ${formatBytes(mostBytes)}.`);
  }
  checkShape(json, "E_CHANNEL");
}
