import type { ExtensionContext } from "@mariozechner/pi-coding-agent";
import type { Draft } from "../../client/client.ts";
import { IntercomError } from "../../protocol/errors.ts";
import { startOf } from "../../util/characters.ts";
import { count, formatBytes, inertText, oneLine } from "../../util/text.ts";
import { askYesOrNo } from "./dialog.ts";

const MOST_LINES = 12;
const MOST_CHARS = 1200;

/** pi shows one dialog at a time, and tool calls run side by side. */
const lastDialog = new WeakMap<ExtensionContext, Promise<unknown>>();

/** Asks the person, and throws `E_DECLINED` unless they agree. */
export async function confirmSend(
  ctx: ExtensionContext,
  to: string,
  { content }: Draft,
  signal: AbortSignal | undefined,
): Promise<void> {
  const text = inertText(content.text).replaceAll("\t", "  ");
  const head = startOf(text, MOST_CHARS).split("\n", MOST_LINES).join("\n");
  const lines = [
    head.length < text.length ? `${head}\n… and ${count(text.length - head.length, "more character")}` : head,
    ...(content.attachments ?? []).map(
      ({ type, name, content: body }) =>
        `Attached ${type}: ${oneLine(name, 200)} (${formatBytes(Buffer.byteLength(body))})`,
    ),
  ];
  const show = (): Promise<boolean> => askYesOrNo(ctx, `Send to ${oneLine(to, 200)}?`, lines.join("\n"), signal);
  const dialog = (lastDialog.get(ctx) ?? Promise.resolve()).then(show, show);
  lastDialog.set(ctx, dialog);
  if (!(await dialog)) throw new IntercomError("E_DECLINED", "Your user declined to send this. Do not send it again.");
}
