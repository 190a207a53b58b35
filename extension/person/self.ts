// The commands by which a person names and places their own session. Each resolves with a line to show them.
import { IntercomError } from "../../protocol/errors.ts";
import { displayName } from "../../protocol/names.ts";
import { parse } from "../../protocol/parse.ts";
import { Path } from "../../protocol/schemas/fields.ts";
import { screenOf } from "../host/screen.ts";
import { nameOf } from "../presence.ts";
import type { IntercomSession } from "../session.ts";

const NO_SCOPE = "default";

export async function setAlias({ pi, ctx, client }: IntercomSession, given: string): Promise<string | undefined> {
  const asks = given === "" || given === "menu";
  if (asks && !ctx.hasUI) return `This session is ${displayName(client.self)}.`;
  const name = asks ? await ctx.ui.input("Name this session", pi.getSessionName()) : given;
  if (name === undefined) return undefined;
  if (!name.trim()) throw new IntercomError("E_INVALID_ARGUMENT", "A name must not be blank. Use /alias <name>.");
  pi.setSessionName(name.trim());
  client.update(nameOf(pi, client.id));
  return `This session is now ${displayName(client.self)}.`;
}

/** Puts a line in the editor that another session's model can be given, to reach this one. */
export function insertId({ ctx, client }: IntercomSession): string {
  if (!screenOf(ctx)) return `This session's intercom id is ${client.id}`;
  const line = `Reach this session with intercom({ action: "send", to: ${JSON.stringify(client.id)}, message: "..." })`;
  const present = ctx.ui.getEditorText().trimEnd();
  ctx.ui.setEditorText(present ? `${present}\n\n${line}` : line);
  return "This session's intercom id is in the editor.";
}

/** Programs that this session starts afterwards are in the new one too. */
export async function switchScope({ client }: IntercomSession, name: string): Promise<string> {
  const scope =
    name.toLowerCase() === NO_SCOPE ? client.defaultScope : parse(Path, name, "E_INVALID_ARGUMENT", "scope");
  if (name === "" || scope === client.scope) return `Scope: ${client.scope ?? NO_SCOPE}`;
  const incoming = [...client.openAsks.values(), ...client.personAsks.values()];
  if (client.pendingAsks.claims.length > 0 || incoming.some(({ state }) => state === "waiting")) {
    throw new IntercomError(
      "E_INVALID_ARGUMENT",
      "An ask is waiting, and could not be answered from another scope. Answer or cancel it first.",
    );
  }
  await client.moveTo(scope);
  if (scope === client.defaultScope) delete process.env.PI_INTERCOM_SCOPE_ID;
  else process.env.PI_INTERCOM_SCOPE_ID = scope;
  return `Scope: ${scope ?? NO_SCOPE}. Only sessions in the same scope see each other.`;
}
