import { readdirSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { DAY_MS } from "../protocol/limits.ts";
import { hasFinished } from "../protocol/state.ts";
import { orUndefined } from "../util/or-undefined.ts";
import type { AddOn, Hub } from "./hub.ts";
import type { Member } from "./sessions/members.ts";

/** A model needs time to read its file even where no history is kept. */
const KEPT_DAYS = { least: 1, most: 7 };

interface Period {
  from: number;
  to: number;
}

/** Deletes old files from `dir`, where sessions save mail that is too long for their models. */
export function overflowSweeper({ store, clock, ledger }: Hub, dir: string): AddOn {
  return {
    keepHouse() {
      const names = orUndefined(() => readdirSync(dir)) ?? [];
      if (names.length === 0) return;
      const members = [...ledger.members()].filter(({ machine }) => !machine);
      // A session that is about to return has yet to say what it is doing.
      if (members.some(({ grace }) => grace?.returning)) return;
      const days = Math.min(KEPT_DAYS.most, Math.max(KEPT_DAYS.least, store.historyDays ?? KEPT_DAYS.most));
      const kept = [since(clock.now() - days * DAY_MS), ...members.flatMap(neededBy)];
      for (const path of names.map((name) => join(dir, name))) {
        const at = orUndefined(() => statSync(path).mtimeMs);
        if (at !== undefined && !kept.some(({ from, to }) => from <= at && at <= to)) orUndefined(() => rmSync(path));
      }
    },
  };
}

/** A file does not say whose it is, so its date must: one from during an open task, or from the day before a session was cut short. */
function neededBy({ heldTasks, outlet, state }: Member): Period[] {
  const periods = heldTasks.filter(({ isTakenUp }) => isTakenUp).map(({ at }) => since(at));
  const isUnfinished = outlet && state && !hasFinished(state);
  return isUnfinished ? [...periods, { from: state.since - DAY_MS, to: state.since }] : periods;
}

function since(from: number): Period {
  return { from, to: Number.POSITIVE_INFINITY };
}
