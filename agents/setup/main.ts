import { messageOf } from "../../protocol/errors.ts";
import type { Config } from "../../system/config.ts";
import { othersUnderSudo } from "../../system/paths.ts";
import { type HarnessName, PLANS, type Plan } from "./plans.ts";
import type { Step, StepState } from "./step.ts";

export interface Change {
  what: string;
  file: string;
  outcome: "added" | "updated" | "removed" | "unchanged" | "failed";
  /** For one that failed: why, and what a person would add to the file or take out of it. */
  reason?: string;
  lines?: string;
}

export interface SetupReport {
  title: string;
  changes: Change[];
  toApprove: string[];
  /** Settings of the harness that keep the set-up from working. */
  warnings: string[];
}

/** Never throws. A step that fails leaves its file as it was, and the other steps go on. */
export function setUp(harness: HarnessName, config: Config, removes: boolean): SetupReport {
  const plan = PLANS[harness](config);
  const { title, steps, toApprove } = plan;
  const changes = steps.map((step): Change => {
    const { what, file, lines } = step;
    try {
      return { what, file, outcome: carryOut(step, removes) };
    } catch (error) {
      return { what, file, outcome: "failed", reason: messageOf(error), lines };
    }
  });
  return { title, changes, toApprove: removes ? [] : toApprove, warnings: removes ? [] : warningsOf(plan) };
}

function warningsOf({ title, hooksOff }: Plan): string[] {
  const effect = `${title} has our hooks turned off, so it gets mail only when it uses the tool, and is never woken.`;
  return hooksOff?.().map((cause) => `${effect} ${cause}.`) ?? [];
}

function carryOut(step: Step, removes: boolean): Change["outcome"] {
  const state = step.state();
  if (state === (removes ? "absent" : "current")) return "unchanged";
  const foreign = othersUnderSudo(step.file);
  if (foreign) throw new Error(`${foreign} is another user's. Run this as that user, without sudo`);
  if (removes) step.remove();
  else step.add();
  return removes ? "removed" : state === "absent" ? "added" : "updated";
}

/** A finding for each harness that has been set up. */
export function checkHarnesses(config: Config): { ok: boolean; detail: string }[] {
  return Object.entries(PLANS).flatMap(([name, planFor]) => {
    const plan = planFor(config);
    const { title, steps } = plan;
    const states = steps.map(stateOrFault);
    if (!states.some((state) => state === "current" || state === "partial")) return [];
    const faults = steps.flatMap(({ what, file }, index) => {
      const state = states[index];
      if (state === "current") return [];
      return state instanceof Error ? `${file}: ${state.message}` : `${file} lacks ${what}, or has an outdated form`;
    });
    const fixes = faults.length > 0 ? [`${title}: ${faults.join("; ")}. Run "pi-intercom setup ${name}".`] : [];
    const detail = [...fixes, ...warningsOf(plan)].join(" ");
    return { ok: !detail, detail: detail || `As far as its files show, ${title} is set up` };
  });
}

function stateOrFault(step: Step): StepState | Error {
  try {
    return step.state();
  } catch (error) {
    return new Error(messageOf(error));
  }
}
