import { readdirSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { DAY_MS } from "../protocol/limits.ts";
import { orUndefined } from "../util/or-undefined.ts";
import type { AddOn, Hub } from "./hub.ts";

/** A model needs time to read its file even where no history is kept. */
const KEPT_DAYS = { least: 1, most: 7 };

/** Deletes old files from `dir`, where sessions save mail that is too long for their models. */
export function overflowSweeper({ store, clock }: Hub, dir: string): AddOn {
  return {
    keepHouse() {
      const days = Math.min(KEPT_DAYS.most, Math.max(KEPT_DAYS.least, store.historyDays ?? KEPT_DAYS.most));
      for (const name of orUndefined(() => readdirSync(dir)) ?? []) {
        const path = join(dir, name);
        orUndefined(() => clock.now() - statSync(path).mtimeMs > days * DAY_MS && rmSync(path));
      }
    },
  };
}
