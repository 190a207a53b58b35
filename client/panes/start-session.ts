// Makes sure that a session is running: the broker says what that takes, and pi is then started in a pane.

import { existsSync, rmSync, statSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import type { Address } from "../../protocol/addresses.ts";
import { errnoOf, IntercomError } from "../../protocol/errors.ts";
import type { Pane, StartPlan } from "../../protocol/launch.ts";
import { displayName, explicitName } from "../../protocol/names.ts";
import type { Session } from "../../protocol/schemas/session.ts";
import { projectOf } from "../../system/project.ts";
import { isSharedServer } from "../../system/shared-server.ts";
import { endOf } from "../../util/characters.ts";
import { oneLine } from "../../util/text.ts";
import type { Client } from "../client.ts";
import { closeInHerdr, isHerdrWanted, openInHerdr } from "./herdr.ts";
import type { OpenPane, PaneRequest } from "./pane.ts";
import { EndedAtOnce, paneError } from "./pane.ts";
import type { Registrar } from "./registrar.ts";
import { registrarOf } from "./registrar.ts";
import { writeScript } from "./script.ts";
import { closeInTmux, openInTmux } from "./tmux.ts";

/** A pane tells nobody of what it shows. */
const LOOK_MS = 150;
const JOIN_MS = 20_000;
const LAST_OUTPUT_CHARS = 500;
const TRUST_QUESTION = /^\s*(Trust project folder\?)/m;

export interface StartOptions {
  asLead: boolean;
  /** Moves the person's keyboard there. */
  focus?: boolean | undefined;
  /** For a new session, as `provider/id`. */
  model?: string | undefined;
  signal?: AbortSignal | undefined;
}

export interface Running {
  /** While `dialog` is set, this only stands in for it, and keeps its mail. */
  session: Session;
  step: StartPlan["step"];
  pane?: Pane;
  place?: string;
  /** What its pane shows, if it has not joined and may be waiting for the person. */
  dialog?: string;
}

/** What `ensureRunning` would do. */
export function planStart(client: Client, address: Address, asLead: boolean): Promise<StartPlan> {
  return registrarOf(client).plan(address, asLead, false);
}

export async function ensureRunning(client: Client, address: Address, options: StartOptions): Promise<Running> {
  if (options.signal?.aborted) throw new IntercomError("E_CANCELLED", "The call was cancelled. No pane was opened.");
  const registrar = registrarOf(client);
  const plan = await registrar.plan(address, options.asLead, true);
  if (plan.step === "none") return plan;
  let script: string | undefined;
  try {
    const request = requestFor(client, plan, options);
    script = request.script;
    const opened = await openPane(request);
    return {
      ...plan,
      pane: opened.pane,
      place: opened.place,
      ...(await untilJoined(registrar, opened, request, options.signal)),
    };
  } catch (error) {
    // A pane that was opened before the call was cancelled is still awaited.
    if (errnoOf(error) === "E_CANCELLED") throw error;
    if (script) rmSync(script, { force: true });
    await registrar.update({ hasFailed: true }).catch(() => undefined);
    throw error;
  }
}

export function closePane(pane: Pane): Promise<unknown> {
  return pane.program === "tmux" ? closeInTmux(pane) : closeInHerdr(pane);
}

/** As in "It was started in a new pane." Empty if it was running. */
export function describeRunning({ step, place, dialog }: Running): string {
  if (step === "none") return "";
  const opened = `${step === "new" ? "started" : "resumed"} in ${place}`;
  return dialog === undefined ? opened : `${opened}, but has not joined yet. It shows ${JSON.stringify(dialog)}`;
}

function requestFor(client: Client, plan: StartPlan, { focus = false, model }: StartOptions): PaneRequest {
  const { env } = process;
  const { session } = plan;
  const { cwd } = session;
  const conversation = conversationOf(session);
  const args = conversation ? ["--session", conversation] : model ? ["--model", model] : [];
  const command: PaneRequest["command"] = [env.PI_INTERCOM_PI_BIN?.trim() || env.PI_BIN?.trim() || "pi", ...args];
  const name = displayName(session);
  if (!statSync(cwd, { throwIfNoEntry: false })?.isDirectory()) {
    const advice =
      plan.step === "new"
        ? "Check the path."
        : `It was that of ${name}. Make it again, or give another "cwd" for a new session.`;
    throw paneError("VALIDATION_ERROR", `${cwd} is not a directory. ${advice}`, { cwd, command });
  }
  const variables = {
    PI_CODING_AGENT_DIR: env.PI_CODING_AGENT_DIR && client.paths.agentDir,
    PI_INTERCOM_SCOPE_ID: client.scope,
    PI_INTERCOM_NAME: explicitName(session) && session.name,
    PI_INTERCOM_KEEPS_NAME: "1",
    PI_INTERCOM_STABLE_ID: conversation && session.id !== session.piSessionId ? session.id : undefined,
  };
  const script = process.platform === "win32" ? undefined : writeScript(client.paths.starts, cwd, command, variables);
  return { name, project: projectOf(session), cwd, focus, command, script };
}

/** Undefined if it has saved none. Releases up to 1.2 do not say which file it is. */
function conversationOf({ sessionFile, piSessionId, knowsPauses }: Session): string | undefined {
  if (!knowsPauses) return piSessionId;
  return sessionFile && existsSync(sessionFile) ? sessionFile : undefined;
}

async function openPane(request: PaneRequest): Promise<OpenPane> {
  if (process.env.TMUX || (isSharedServer() && request.script)) return openInTmux(request);
  if (isHerdrWanted() || !request.script) return openInHerdr(request);
  // Herdr refuses if this is not one of its panes.
  return openInHerdr(request).catch(() => openInTmux(request));
}

async function untilJoined(
  registrar: Registrar,
  { pane, look, release }: OpenPane,
  request: PaneRequest,
  signal: AbortSignal | undefined,
): Promise<{ session: Session } | { dialog: string }> {
  const deadline = performance.now() + JOIN_MS;
  try {
    for (let session = await registrar.update({ pane }); ; session = await registrar.update({})) {
      if (session) return { session };
      if (signal?.aborted)
        throw new IntercomError("E_CANCELLED", "The call was cancelled. The pane is open, but nothing was sent.");
      const { screen = "", ending } = (await look()) ?? {};
      const lastOutput = oneLine(endOf(screen, LAST_OUTPUT_CHARS).replace(/\s+/g, " "));
      if (ending) {
        await closePane(pane);
        throw new EndedAtOnce(
          `pi ended before it had joined: ${ending}. Its last output: ${JSON.stringify(lastOutput)}.`,
          request,
        );
      }
      const [, question] = TRUST_QUESTION.exec(screen) ?? [];
      if (question || performance.now() > deadline) {
        if (!registrar.keepsMail)
          throw paneError(
            "TIMEOUT",
            `No session has joined from pane ${pane.id}. It may be asking a question there.`,
            request,
          );
        const dialog = question ?? "No intercom has joined here. It may be asking a question, or lack pi-intercom";
        const joined = await registrar.update({ dialog });
        return joined ? { session: joined } : { dialog };
      }
      await sleep(LOOK_MS);
    }
  } finally {
    await release();
  }
}
