// What `doctor` says of the ways in which the person is called.

import { readFileSync } from "node:fs";
import { join } from "../../client/join.ts";
import { ring } from "../../client/ring.ts";
import { messageOf } from "../../protocol/errors.ts";
import { labelOf } from "../../protocol/names.ts";
import type { CallOutcome } from "../../protocol/person.ts";
import { TRIAL_CALL } from "../../protocol/person.ts";
import type { Settings } from "../../system/config.ts";
import { projectOf } from "../../system/project.ts";
import { orUndefined } from "../../util/or-undefined.ts";

interface Finding {
  ok: boolean;
  detail: string;
}

/** How `notifyCommand` did at the last call. */
export function checkLastCall({ config, paths }: Settings): Finding[] {
  if (!config.notifyCommand) return [];
  const fault = orUndefined(() => readFileSync(paths.notifyFault, "utf8"));
  const detail = 'notifyCommand is set, and no failure of it is known. "pi-intercom doctor --notify" tries it.';
  return [fault ? failed(`At the last call, ${fault}`, paths.config) : { ok: true, detail }];
}

/** The broker makes the call, as it does a real one. */
export async function makeTrialCall(settings: Settings): Promise<Finding[]> {
  const { config, paths } = settings;
  let outcome: CallOutcome;
  try {
    const client = await join({ settings, observer: true, events: {} });
    outcome = await client.call("trial_call", { project: projectOf(client.self) }).finally(() => client.close());
  } catch (error) {
    return [{ ok: false, detail: messageOf(error) }];
  }
  const { fault, rangAt } = outcome;
  const command = config.notifyCommand
    ? "notifyCommand was run, and succeeded."
    : "No notifyCommand is set, so a call reaches only a terminal.";
  return [
    { ok: true, detail: await describeRing(config.notifyTerminal, rangAt) },
    fault ? failed(fault, paths.config) : { ok: true, detail: command },
  ];
}

async function describeRing(isOn: boolean, rangAt: CallOutcome["rangAt"]): Promise<string> {
  if (!isOn) return 'No terminal rings, since "notifyTerminal" is false.';
  if (rangAt) return `The terminal of ${labelOf(rangAt)} has rung.`;
  const hasRungHere = await ring(TRIAL_CALL).catch(() => false);
  return `No session is in a terminal that could ring${hasRungHere ? ", so this one has rung in its place" : ""}.`;
}

function failed(fault: string, configPath: string): Finding {
  const detail = `${fault.replace(/\.$/, "")}. Mend "notifyCommand" in ${configPath}, and try it with "pi-intercom doctor --notify".`;
  return { ok: false, detail };
}
