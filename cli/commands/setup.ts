import type { Change } from "../../agents/setup/main.ts";
import type { HarnessName } from "../../agents/setup/plans.ts";
import { loadSettings } from "../../system/config.ts";
import { count } from "../../util/text.ts";
import { type OutputOptions, print } from "../output.ts";

export async function setup(harness: HarnessName, options: OutputOptions & { remove?: boolean }): Promise<void> {
  const { remove = false } = options;
  const { setUp } = await import("../../agents/setup/main.ts");
  const { title, changes, toApprove, warnings } = setUp(harness, loadSettings().config, remove);
  const failed = changes.filter(({ outcome }) => outcome === "failed");
  const hasChanged = changes.some(({ outcome }) => outcome !== "failed" && outcome !== "unchanged");
  const restart = hasChanged ? [`Restart ${title} if it is running.`] : [];
  const text = [...changes.map((change) => describe(change, remove)), ...restart, ...toApprove, ...warnings].join("\n");
  await print(options, { ok: failed.length === 0, changes, toApprove, warnings }, text);
  if (failed.length > 0) throw new Error(`${count(failed.length, "file")} could not be changed.`);
}

function describe({ what, file, outcome, reason, lines }: Change, removes: boolean): string {
  return {
    added: `Added ${what} to ${file}.`,
    updated: `Updated ${what} in ${file}.`,
    removed: `Removed ${what} from ${file}.`,
    unchanged: removes ? `${file} does not have ${what}.` : `${file} already has ${what}.`,
    failed: `Left ${file} alone: ${reason}. Mend that and run this again, or ${removes ? "remove" : "add"} ${what} by hand:\n${lines}`,
  }[outcome];
}
