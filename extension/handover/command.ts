import { BorderedLoader } from "@mariozechner/pi-coding-agent";
import { realDirectory } from "../../conversation/tool/arguments.ts";
import { checkDestination, destinationOf, type Wish } from "../../conversation/tool/destination.ts";
import { IntercomError, messageOf } from "../../protocol/errors.ts";
import { labelOf, shortId } from "../../protocol/names.ts";
import { abbreviateHome } from "../../util/directories.ts";
import { inertText, oneLine } from "../../util/text.ts";
import { screenOf } from "../host/screen.ts";
import type { IntercomSession } from "../session.ts";
import { writeHandover } from "./summary.ts";

const DIRECTORY = /^(~$|(~|\.\.?)?\/)/;
const NEW_SESSION = "A new session in a directory…";
const CANCELLED = "Handover cancelled. Nothing was sent.";

/** Summarises the work, lets the person edit that, and sends it. Without a `target`, they pick one. */
export async function handOver(session: IntercomSession, target: string, task: string): Promise<string> {
  const { ctx, conversation } = session;
  if (!screenOf(ctx)) {
    throw new IntercomError("E_UNSUPPORTED", '/handover needs a terminal. Ask the model to use the action "handover".');
  }
  conversation.starts.personActed();
  const wish = target ? wishFor(target, ctx.cwd) : await pick(session);
  if (!wish) return CANCELLED;
  await checkDestination(conversation, wish);
  const destination = await destinationOf(conversation, wish);
  const summary = await withProgress(session, (signal) => writeHandover(session, task || undefined, signal));
  const text = summary && (await ctx.ui.editor(`Handover to ${oneLine(destination.label, 200)}`, inertText(summary)));
  if (!text?.trim()) return CANCELLED;
  try {
    const { address } = await destination.reach(session.ended);
    const delivery = await conversation.outgoing.send(address, { content: { text } });
    return conversation.outgoing.describe(delivery, "Handover", labelOf(delivery.recipient));
  } catch (error) {
    ctx.ui.setEditorText([ctx.ui.getEditorText(), text].filter(Boolean).join("\n\n"));
    throw new Error(`${messageOf(error)}\nThe handover's text is in the editor.`, { cause: error });
  }
}

function wishFor(target: string, cwd: string): Wish {
  return DIRECTORY.test(target) ? { cwd: realDirectory(target, cwd), openProjectPaneIfMissing: true } : { to: target };
}

async function pick({ ctx, client }: IntercomSession): Promise<Wish | undefined> {
  const others = (await client.call("list", { far: true })).filter(({ id }) => id !== client.id);
  const rows = others.map((other) =>
    oneLine(`${labelOf(other)} · ${abbreviateHome(other.cwd)} · ${shortId(other.id)}`),
  );
  const choice = await ctx.ui.select("Hand over to", [...rows, NEW_SESSION]);
  if (choice !== NEW_SESSION) return choice === undefined ? undefined : { to: others[rows.indexOf(choice)]?.id };
  const directory = (await ctx.ui.input("Directory"))?.trim();
  return directory ? { cwd: realDirectory(directory, ctx.cwd), openProjectPaneIfMissing: true } : undefined;
}

/** Undefined if the person cancels. */
async function withProgress(
  { ctx, ended }: IntercomSession,
  work: (signal: AbortSignal) => Promise<string>,
): Promise<string | undefined> {
  const outcome = await ctx.ui.custom<string | Error | undefined>((tui, theme, _keybindings, done) => {
    const loader = new BorderedLoader(tui, theme, "Summarising this session…");
    const signal = AbortSignal.any([loader.signal, ended]);
    signal.addEventListener("abort", () => done(undefined));
    const finish = (result: string | Error): void => {
      if (!signal.aborted) done(result);
    };
    work(signal).then(finish, finish);
    return loader;
  });
  if (outcome instanceof Error) throw outcome;
  return outcome;
}
