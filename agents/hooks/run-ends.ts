// A harness calls its Stop hooks side by side, and ours is not told whether another sends the model back to work.
// Each harness shows the true end of a run in a way of its own.

import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import * as v from "valibot";
import { isAlive } from "../../system/processes.ts";
import { orUndefined } from "../../util/or-undefined.ts";
import { lastEntry } from "../transcript-file.ts";

/** Finds the true ends of one conversation's runs. */
export interface RunEnds {
  /** Takes each new piece of the transcript. True if it shows a run that the harness has started by itself. */
  read(lines: string): boolean;
  /** Call at the Stop hook. The result says whether that stop has turned out to be the end. */
  afterStop(): () => boolean;
  /** Whether the prompt that is being submitted is another hook's. */
  isSentBack?(): boolean;
}

/** How long after a turn's end a harness may take to start the next by itself. */
const GOES_ON_MS = 700;
/** Gemini CLI's own limit for a hook. */
const LONGEST_HOOK_MS = 60_000;

/** Claude Code saves `turn_duration` at the true end, except under `-p`. It also keeps a file that says whether it is busy. */
export function claudeRunEnds(): RunEnds {
  const file = join(process.env.CLAUDE_CONFIG_DIR || join(homedir(), ".claude"), "sessions", `${process.ppid}.json`);
  const isBusy = (): boolean => orUndefined(() => JSON.parse(readFileSync(file, "utf8")).status) === "busy";
  let endedAt = 0;
  return {
    read(lines) {
      const entry = lastEntry(lines, /^\{"parentUuid".*"type":"system","subtype":"turn_duration"/);
      if (v.is(Stamped, entry)) endedAt = Date.parse(entry.timestamp);
      return false;
    },
    afterStop() {
      const stoppedAt = Date.now();
      return () => endedAt >= stoppedAt || !isBusy();
    },
  };
}

/** Codex saves the start and the true end of each turn. While a goal is active it starts the next, with no hook. */
export function codexRunEnds(): RunEnds {
  const followedAt = Date.now();
  let isInTurn = false;
  let mayHaveGoal = false;
  let changedAt = 0;
  return {
    read(lines) {
      mayHaveGoal ||= /"name":"create_goal"|"type":"thread_goal_updated"/.test(lines);
      const entry = lastEntry(lines, /"payload":\{"type":"(task_started|task_complete|turn_aborted)"/);
      if (!v.is(CodexTurn, entry)) return false;
      isInTurn = entry.payload.type === "task_started";
      changedAt = performance.now();
      return entry.payload.turn_attribution?.turn_trigger === "goal" && Date.parse(entry.timestamp) >= followedAt;
    },
    afterStop: () => () => !isInTurn && (!mayHaveGoal || performance.now() - changedAt >= GOES_ON_MS),
  };
}

/** Gemini CLI leaves no sign of the true end. So its other hooks are waited for, as the processes that it has just started. */
export function geminiRunEnds(): RunEnds {
  let isSentBack = false;
  return {
    read(lines) {
      const last = lines.split("\n").findLast((line) => /^\{"id".*"type":"(warning|user|gemini)"/.test(line));
      if (last) isSentBack = last.includes('"type":"warning","content":"Agent execution blocked');
      return false;
    },
    afterStop() {
      const hooks = youngChildrenOf(process.ppid).filter((pid) => pid !== process.pid);
      const stoppedAt = performance.now();
      let lastSeenAt = stoppedAt;
      return () => {
        const now = performance.now();
        if (now - stoppedAt < LONGEST_HOOK_MS && hooks.some(isAlive)) lastSeenAt = now;
        return now - lastSeenAt >= GOES_ON_MS;
      };
    },
    isSentBack: () => isSentBack,
  };
}

const Stamped = v.object({ timestamp: v.string() });
const CodexTurn = v.object({
  ...Stamped.entries,
  payload: v.object({ type: v.string(), turn_attribution: v.nullish(v.object({ turn_trigger: v.unknown() })) }),
});

/** Those that began in the last second or two. Empty where there is no `ps`. */
function youngChildrenOf(parent: number): number[] {
  const { stdout } = spawnSync("ps", ["-A", "-o", "pid=", "-o", "ppid=", "-o", "etime="], {
    encoding: "utf8",
    timeout: 1000,
  });
  return [...(stdout ?? "").matchAll(new RegExp(`^ *(\\d+) +${parent} +00:0[01]$`, "gm"))].map(([, pid]) =>
    Number(pid),
  );
}
