import type { ExtensionAPI, ExtensionContext, SessionStartEvent } from "@mariozechner/pi-coding-agent";
import type { KeyId } from "@mariozechner/pi-tui";
import { serveExtensions } from "./extension/api/serve.ts";
import { isOmp } from "./extension/host/abilities.ts";
import { followSwitches, scopedToSession } from "./extension/host/omp/sessions.ts";
import { MAIL_TYPE } from "./extension/mail/transcript.ts";
import { isFirstCopy } from "./extension/only-copy.ts";
import { OWN_COMMANDS } from "./extension/person/own-commands.ts";
import { IntercomSession } from "./extension/session.ts";
import { registerTools } from "./extension/tools.ts";
import { loadSettings } from "./system/config.ts";
import { renderMail } from "./ui/cards.ts";
import { inertText } from "./util/text.ts";

export default function intercomExtension(pi: ExtensionAPI): void {
  if (!isFirstCopy(pi)) return;
  // Saved mail is drawn even when the intercom is off.
  pi.registerMessageRenderer(MAIL_TYPE, renderMail);
  const settings = loadSettings();
  if (!settings.config.enabled) {
    // It may be off only because of a slip in the config.
    pi.on("session_start", (_, { ui }) => {
      for (const warning of settings.warnings) ui.notify(`Intercom: ${inertText(warning)}`, "warning");
    });
    return;
  }

  let session: IntercomSession | undefined;
  const api = serveExtensions(pi, () => session);
  const join = (ctx: ExtensionContext, reason: SessionStartEvent["reason"]): IntercomSession => {
    if (!isOmp(pi)) return new IntercomSession(pi, ctx, settings, reason, api);
    // Here extensions outlive a session, and so does what they have registered with this one.
    const scope = scopedToSession(pi, ctx);
    const joined = new IntercomSession(scope.pi, ctx, settings, reason, { ...api, close: api.endRequests });
    joined.onEnd(scope.close);
    return joined;
  };
  // pi can announce one session twice, and an SDK host may never announce it.
  const sessionFor = (ctx: ExtensionContext, reason: SessionStartEvent["reason"] = "startup"): IntercomSession =>
    (session ??= join(ctx, reason));

  pi.on("session_start", ({ reason }, ctx) => void sessionFor(ctx, reason));
  pi.on("session_shutdown", ({ reason }) => (session ? session.end(reason === "reload") : api.close()));
  if (isOmp(pi)) {
    pi.on("session_shutdown", api.close);
    followSwitches(pi, async (ctx, reason) => {
      await session?.end(reason === "reload");
      session = join(ctx, reason);
    });
  }
  registerTools(pi, sessionFor);

  const loadActions = () => import("./extension/actions.ts");
  const run = async (ctx: ExtensionContext, args: string): Promise<void> =>
    (await loadActions()).runCommand(sessionFor(ctx), args);
  pi.registerCommand("intercom", {
    description: "See other sessions, message them, and answer their asks",
    handler: (args, ctx) => run(ctx, args),
    getArgumentCompletions: async (typed) => {
      const { completeCommand } = await loadActions();
      return session ? completeCommand(session, typed) : null;
    },
  });
  for (const [name, { subcommand, description }] of Object.entries(OWN_COMMANDS)) {
    pi.registerCommand(name, {
      description,
      handler: (args, ctx) => run(ctx, `${subcommand} ${args}`),
    });
  }
  if (settings.config.shortcut) {
    pi.registerShortcut(settings.config.shortcut as KeyId, {
      description: "Open the intercom",
      handler: (ctx) => run(ctx, ""),
    });
  }
}
