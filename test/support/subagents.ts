export const INTERVIEW = {
  title: "Set-up",
  description: "Before I begin.",
  questions: [
    { id: "intro", type: "info", question: "The schema is new." },
    {
      id: "db",
      type: "single",
      question: "Which database?",
      context: "Ten users.",
      options: ["Postgres", { label: "SQLite" }],
    },
    { id: "checks", type: "multi", question: "Which checks?", options: ["lint", "types", "tests"] },
    { id: "name", type: "text", question: "What name?" },
    { id: "mock", type: "image", question: "Any mock-up?" },
  ],
};

export function childEnv(target, index = 0, more = {}) {
  return {
    PI_SUBAGENT_ORCHESTRATOR_TARGET: target,
    PI_SUBAGENT_RUN_ID: "run1",
    PI_SUBAGENT_CHILD_AGENT: "scout",
    PI_SUBAGENT_CHILD_INDEX: String(index),
    ...more,
  };
}

/** A child as pi-subagents starts one. */
export function startChild(world, host, env) {
  return world.printPi(host, { env, args: ["--mode", "json", "--no-session"] });
}

export function jsonEvents(stdout) {
  return stdout
    .trimEnd()
    .split("\n")
    .map((line) => JSON.parse(line));
}
